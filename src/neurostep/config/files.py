"""The YAML files from which a config is composed."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf

import neurostep

Document = dict[str, Any]  # a config or one of its groups, as YAML has it
HYDRA_VERSION = "1.3"
NAMING_KEYS = ("name", "_target_", "source")  # of a group; they are none of its settings


def config_folder() -> Path:
    """Inside an installed package; beside `src` in a clone."""
    package = Path(neurostep.__file__).parent
    return package / "conf" if (package / "conf").is_dir() else package.parents[1] / "conf"


def choices(group: str) -> list[str]:
    files = (config_folder() / group).glob("*.yaml") if group.isidentifier() else ()
    return sorted(file.stem for file in files if not file.name.startswith("_"))


def description(group: str, name: str) -> str:
    """The first comment of a config."""
    lines = (config_folder() / group / f"{name}.yaml").read_text(encoding="utf-8").splitlines()
    return next((line[2:] for line in lines if re.match("# (?!@)", line)), "")


@contextmanager
def private_hydra() -> Iterator[None]:
    """Hydra allows one program in a process, and our caller may be one."""
    theirs = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        yield
    finally:
        GlobalHydra.instance().hydra = theirs


def compose(overrides: list[str]) -> Document:
    """The config of one run, from overrides in Hydra's grammar."""
    folder = str(config_folder())
    with private_hydra(), hydra.initialize_config_dir(folder, version_base=HYDRA_VERSION):
        composed = hydra.compose("config", overrides)
    document: Any = OmegaConf.to_container(composed, resolve=True)
    return dict(document)
