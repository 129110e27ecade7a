"""The unit of work: one fit, which any process can do from its arguments alone."""

import platform
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

import neurostep
from neurostep.data.trials import Trials
from neurostep.evaluation.learning import only_answer
from neurostep.export.decoder_file import checked_file
from neurostep.models.base import Logs
from neurostep.models.blocks.selection import spread_evenly
from neurostep.runtime.errors import NeuroStepError, first_line
from neurostep.runtime.units import MICROVOLTS
from neurostep.runtime.windows import rhythm_amplitudes, window_digests
from neurostep.storage import installed_versions
from neurostep.training.fit import FittedDecoder
from neurostep.training.insight import fold_occlusion, usage_of
from neurostep.training.scoring import Experiment

DECODER, CHECKPOINT, LOGS = "decoder.onnx", "best.ckpt", "logs/"
_MEASURED_WINDOWS = 512
_ANSWERED_WINDOWS = 32  # by which a decoder that gives one answer only is known
_DIGESTED_WINDOWS = 32  # and one of each run: by these a recording is known as trained on
_DIGESTED_RUNS = 1000
_LIBRARIES = ("numpy", "scikit-learn", "pyriemann", "torch", "mne", "onnx", "onnxruntime")


class Part(NamedTuple):
    """An evaluation, or the final fit. `value` is a shuffle's number or a share of the trials."""

    kind: Literal["real", "final", "shuffled", "frontal", "smaller"]
    value: float = 0

    def of(self, experiment: Experiment) -> Experiment:
        if self.kind == "shuffled":
            return experiment.shuffled(int(self.value))
        return experiment.with_share(self.value) if self.kind == "smaller" else experiment


@dataclass(frozen=True)
class Fit:
    part: Part
    fold: int = 0
    figures: bool = False
    logger: str | None = None


@dataclass(frozen=True)
class Outcome:
    """JSON and bytes, so that it crosses a network and rests on disk without a pickle."""

    facts: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    error: str | None = None


def reason_for(error: BaseException) -> str:
    if isinstance(error, NeuroStepError):
        return str(error)
    return f"A fit stopped with {type(error).__name__} ({first_line(error)}). Please report it."


@lru_cache(maxsize=1)
def _pools(modules: int) -> ThreadpoolController:
    """Looking for them takes as long as a small fit, and only an import can add one."""
    return ThreadpoolController()


@contextmanager
def capped(threads: int) -> Iterator[None]:
    """Sums round differently with the number of threads, so every kind of compute sets it."""
    with ExitStack() as stack:
        if torch := sys.modules.get("torch"):  # a network's module has imported it
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(threads)
        stack.enter_context(_pools(len(sys.modules)).limit(limits=threads))
        yield


def perform(experiment: Experiment, fit: Fit, threads: int, is_leader: bool = True) -> Outcome:
    """Of the workers that share one fit, only the leader goes on to use it."""
    try:
        with capped(threads):
            return _perform(fit.part.of(experiment), experiment.filtered, fit, is_leader)
    except Exception as error:  # it fails one person, and not the run
        return Outcome(error=reason_for(error))


def _perform(
    experiment: Experiment, filtered: np.ndarray | None, fit: Fit, is_leader: bool
) -> Outcome:
    trials, is_final = experiment.trials, fit.part.kind == "final"
    rows = np.arange(len(trials)) if is_final else experiment.splits[fit.fold].training
    training = trials if is_final else trials.take(rows)
    known = None if filtered is None else filtered[rows]
    files: dict[str, bytes] = {}
    if fit.logger and experiment.model.is_network:
        with _written_into(files) as folder:
            fitted = experiment.fit(training, Logs(fit.logger, folder / LOGS), known)
    else:
        fitted = experiment.fit(training, None, known)
    if not is_leader:
        return Outcome()
    if not is_final:
        return Outcome(_score(fitted, experiment, filtered, fit), files)
    files[DECODER] = checked_file(fitted, trials.windows, decoder_metadata(trials, fitted))
    if fitted.model.takes_a_base:
        with _written_into(files) as folder:
            fitted.model.save_checkpoint(folder / CHECKPOINT)
    return Outcome(_describe(fitted, trials, fit), files)


@contextmanager
def _written_into(files: dict[str, bytes]) -> Iterator[Path]:
    """A scratch folder, whose files end up in `files`."""
    with tempfile.TemporaryDirectory() as scratch:
        yield (folder := Path(scratch))
        written = (path for path in folder.rglob("*") if path.is_file())
        files |= {path.relative_to(folder).as_posix(): path.read_bytes() for path in written}


def _score(
    fitted: FittedDecoder, experiment: Experiment, filtered: np.ndarray | None, fit: Fit
) -> dict[str, Any]:
    tested = experiment.splits[fit.fold].tested
    if filtered is None:
        answers = fitted.predict_proba(experiment.trials.windows[tested])
    else:
        answers = fitted.model.predict_proba(filtered[tested])
    facts: dict[str, Any] = {
        "probabilities": answers.tolist(),
        "has_learned": fitted.model.has_learned(),
    }
    if fit.figures and fitted.model.is_network:
        facts["occlusion"] = fold_occlusion(fitted, experiment, fit.fold)
    return facts


def _describe(fitted: FittedDecoder, trials: Trials, fit: Fit) -> dict[str, Any]:
    notes: list[str] = []
    some = trials.take(spread_evenly(trials.labels, _ANSWERED_WINDOWS))
    only = only_answer(fitted.predict_proba(some.windows), some.labels)
    return {
        "only_answer": None if only is None else trials.classes[only],
        "has_learned": fitted.model.has_learned(),
        "counts": dict(+fitted.counts),
        "removed_components": fitted.preprocessor.removed_components,
        "choices": fitted.model.choices(),
        "figures": usage_of(fitted, trials, notes.append) if fit.figures else {},
        "notes": notes,
    }


def decoder_metadata(trials: Trials, fitted: FittedDecoder) -> dict[str, Any]:
    """No paths: the file travels to devices and other labs."""
    spread = trials.windows[:: -(-len(trials) // _MEASURED_WINDOWS)]
    usual = np.median(rhythm_amplitudes(spread, trials.sampling_rate), axis=0).astype(float)
    runs = zip(trials.subjects.tolist(), trials.runs.tolist(), strict=True)
    lasts = list({run: index for index, run in enumerate(runs)}.values())[:_DIGESTED_RUNS]
    sample = sorted({*lasts, *range(0, len(trials), -(-len(trials) // _DIGESTED_WINDOWS))})
    base = fitted.model.base
    versions = {"neurostep": neurostep.__version__, "python": platform.python_version()}
    return {
        "channels": list(trials.channels),
        "sampling_rate": trials.sampling_rate,
        "min_sampling_rate": fitted.preprocessor.min_sampling_rate,
        "window_samples": trials.windows.shape[2],
        "window_start": trials.window_start,
        "classes": list(trials.classes),
        "unit": trials.unit,
        "channel_amplitudes": usual.round(3).tolist() if trials.unit == MICROVOLTS else None,
        "simulated": trials.simulated or bool(base and base.simulated),
        "model_channels": list(fitted.preprocessor.output.channels),
        "alignment": fitted.preprocessor.alignment,
        "base": base and {"dataset": base.dataset, "people": len(base.people)},
        "choices": fitted.model.choices(),
        "removed_components": fitted.preprocessor.removed_components,
        "training_trials": len(trials),
        "training_sample": window_digests(trials.windows[sample]),
        "versions": versions | installed_versions(*_LIBRARIES),
    }
