"""Writing files so that a reader never meets half of one, and names stay text."""

import hashlib
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from platformdirs import user_cache_path

_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")


def cache_folder(kind: str) -> Path:
    """The private folder for downloads, simulations or cut trials; NEUROSTEP_CACHE moves it."""
    root = Path(os.environ.get("NEUROSTEP_CACHE") or user_cache_path("neurostep")).expanduser()
    root.mkdir(parents=True, exist_ok=True)
    (root / kind).mkdir(mode=0o700, exist_ok=True)
    return root / kind


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` only if the block finishes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def file_stem(name: str) -> str:
    """`name` itself where it is a safe file name, else a safe and distinct form of it."""
    safe = re.sub(r'[\x00-\x1f<>:"/\\|?*]|^\.', "_", name)[:60]
    if safe == name and name:
        return name
    return f"{safe}-{hashlib.sha256(os.fsencode(name)).hexdigest()[:8]}"


def csv_text(text: str) -> str:
    """Keep a spreadsheet from running a user's text as a formula."""
    is_formula = text.startswith(("=", "+", "-", "@", "\t", "\r")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text
