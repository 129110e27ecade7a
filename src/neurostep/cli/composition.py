"""Words of a command line to the config of each run, through Hydra."""

import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from neurostep.cli.model_lists import (
    keys_for_some,
    listed_models,
    with_models_own_keys,
    without_foreign_keys,
)
from neurostep.cli.overrides import choices, config_folder, hydra_override, quoted, with_compute
from neurostep.run_layout import RunLayout
from neurostep.runtime.errors import NeuroStepError, first_line, unknown_name
from neurostep.storage import file_stem

_VALUE_FLAGS = ("--cfg", "-c", "--package", "-p", "--config-dir", "-cd")
_FLAGS = (*_VALUE_FLAGS, "-m", "--multirun", "--resolve")


class Composed(NamedTuple):
    config: dict[str, Any]
    title: str | None  # in a multirun, the words that set this run apart


def compose_runs(words: list[str]) -> list[Composed]:
    """None where Hydra only prints the config."""
    words = with_compute(words)
    is_multirun = bool({"-m", "--multirun"} & set(words))
    is_printed = any(word.partition("=")[0] in ("--cfg", "-c") for word in words)
    if is_multirun and is_printed:
        raise NeuroStepError("--cfg prints the keys of one run. Leave out -m.")
    is_multirun |= any(re.match(r"\+?experiment=", word) for word in words)
    is_ours = not any(word.startswith(("--config-dir", "-cd")) for word in words)
    flags, overrides = [], []
    for before, word in zip(["", *words], words, strict=False):
        if word.startswith("-") or before in _VALUE_FLAGS:
            flags.append(word)
            if word.startswith("-") and word.partition("=")[0] not in _FLAGS:
                raise NeuroStepError(
                    f"Unknown flag {word}. Write settings as KEY=VALUE, such as model=ts_lr; "
                    "see `neurostep train --help`."
                )
        else:
            overrides.append(hydra_override(word, is_multirun, check_choices=is_ours))
    if is_multirun and is_printed:  # an experiment: show its first run
        first = [f"model={name}" for name in listed_models(overrides)[:1]]
        overrides = [*first, *(word for word in overrides if not word.startswith("model="))]
    elif is_multirun and not {"-m", "--multirun"} & set(flags):
        flags.append("-m")
    owners = keys_for_some(overrides) if is_multirun and is_ours else {}
    overrides = ["++" * (word.partition("=")[0] in owners) + word for word in overrides]
    runs: list[Composed] = []

    def job(composed: Any) -> None:
        config = with_models_own_keys(without_foreign_keys(composed, owners), overrides)
        runs.append(_placed(config, overrides))

    with tempfile.TemporaryDirectory() as scratch:
        argv = ["neurostep train", *overrides, f"hydra.sweep.dir={quoted(scratch)}", *flags]
        with mock.patch("sys.argv", argv), mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"):
            try:
                hydra.main(str(config_folder()), "config", version_base="1.3")(job)()
            except (HydraException, OmegaConfBaseException) as error:
                raise _config_mistake(error, overrides) from error
    return runs


def _keys(node: Any, prefix: str = "") -> Iterator[str]:
    for key, value in node.items():
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")
        elif key not in ("_target_", "name"):
            yield prefix + key


def _config_mistake(error: Exception, overrides: list[str]) -> NeuroStepError:
    unknown = re.search(r"Could not override '(.+?)'", str(error))
    if not unknown:
        return NeuroStepError(
            f"The arguments cannot be read ({first_line(error)}). Write each as KEY=VALUE, "
            "such as model=ts_lr; see `neurostep train --help`."
        )
    pairs = (word.partition("=") for word in overrides)
    groups = [f"{k}={v.split(',')[0]}" for k, _, v in pairs if v.split(",")[0] in choices(k)]
    with hydra.initialize_config_dir(str(config_folder()), version_base="1.3"):
        config = OmegaConf.to_container(hydra.compose("config", groups))
    known = [*_keys(config), "model", "dataset", "preprocess", "evaluation", "experiment"]
    group = unknown[1].rpartition(".")[0]
    siblings = [key for key in known if key.startswith(f"{group}.") or not (group or "." in key)]
    return unknown_name("key", unknown[1], siblings or known)


def _placed(config: dict[str, Any], overrides: list[str]) -> Composed:
    """In a multirun, with a folder of its own under the output."""
    state = HydraConfig.get()
    if state.mode != RunMode.MULTIRUN:
        return Composed(config, None)
    given = {key: str(values) for key, values in (state.sweeper.params or {}).items()}
    given |= {word.partition("=")[0]: word for word in overrides}
    swept = [
        word
        for word in state.overrides.task
        if given.get(word.partition("=")[0], "").count(",") > word.count(",")
    ]
    # An output that is itself a run is left as it is, and so refused.
    if config["output"] and not RunLayout(Path(config["output"]).expanduser()).is_run():
        name = f"{state.job.num}-{config['model']['name']}"
        config["output"] = str(Path(config["output"], file_stem(name)))
    return Composed(config, " ".join(swept))
