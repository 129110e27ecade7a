"""Finished fits, kept until their run is whole, so that resuming does only what is missing."""

import hashlib
import json
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from neurostep.data.trials import Trials
from neurostep.models.base import Base
from neurostep.storage import atomic_path, code_digest
from neurostep.training.fits import Outcome

FORMAT_VERSION = 1
_DECIDING = ("preprocess", "evaluation", "seed", "scope", "figures", "logger")
_FACTS = "facts.json"


def digest_of(
    each: Iterable[Trials], config: dict[str, Any], *groups: str, base: Base | None = None
) -> str:
    """Of all that decides a fit: the code, the trials, and the config with its further `groups`."""
    deciding = {key: config.get(key) for key in (*_DECIDING, *groups)}
    digest = hashlib.sha256((code_digest() + json.dumps(deciding, sort_keys=True)).encode())
    digest.update(base.checkpoint if base else b"")
    for trials in each:
        layout = (trials.classes, trials.channels, trials.sampling_rate, trials.window_start)
        digest.update(ascii((trials.identities(), trials.labels.tolist(), layout)).encode())
        for window in trials.windows:
            digest.update(window.tobytes())
    return digest.hexdigest()


class Work:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def load(self, key: str) -> Outcome | None:
        """None if it was not done, or is damaged."""
        try:
            with zipfile.ZipFile(self._path(key)) as archive:
                files = {name: archive.read(name) for name in archive.namelist()}
            stored = json.loads(files.pop(_FACTS))
        except (OSError, KeyError, ValueError, EOFError, zipfile.BadZipFile):
            return None
        return Outcome(stored["facts"], files)

    def store(self, key: str, outcome: Outcome) -> None:
        stored = {"format_version": FORMAT_VERSION, "key": key, "facts": outcome.facts}
        # `load` tells a damaged archive by its checksums.
        with (
            atomic_path(self._path(key), durable=False) as scratch,
            zipfile.ZipFile(scratch, "w") as archive,
        ):
            for name, content in {_FACTS: json.dumps(stored).encode(), **outcome.files}.items():
                archive.writestr(name, content)

    def _path(self, key: str) -> Path:
        return self.folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.zip"
