"""Training on a visit's recordings, and its outcome in a sentence."""

import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from neurostep.evaluation.stored import StoredRun
from neurostep.runtime.decisions import movements
from neurostep.runtime.errors import NeuroStepError
from neurostep.studio.protocols import Protocol
from neurostep.studio.visits import Visit

_LEAD = 0.4  # of the way from guessing to certainty: 70% with two classes
_FOLDS = 5
_FITS = 1 + 3 * _FOLDS  # the final one; and the real, shuffled and frontal folds


def _recall(confusion: np.ndarray) -> tuple[float, float]:
    """The mean over classes, and what is needed of it."""
    chance = 1 / len(confusion)
    shares = confusion.diagonal() / confusion.sum(axis=1).clip(1)
    return float(shares.mean()), chance + _LEAD * (1 - chance)


def outcome(metrics: dict[str, Any]) -> dict[str, Any]:
    """`kind` is usable, not_yet or eyes."""
    findings, classes, confusion = (
        metrics["findings"],
        metrics["classes"],
        np.array(metrics["confusion"]),
    )
    score, needed = _recall(confusion)
    moving = [classes.index(name) for name in movements(classes)]
    among, needed_among = _recall(confusion[np.ix_(moving, moving)])
    alarms = {own["kind"] for own in findings if own["level"] == "alarm"}
    is_luck = not any(own["kind"] == "chance" and own["level"] == "passed" for own in findings)
    right = f"it is right in {score:.0%} of the trials it was not trained on"
    kind, sentence = "not_yet", f"Not yet: {right}, and {needed:.0%} is needed. Record more trials."
    if "eyes" in alarms:
        kind = "eyes"
        sentence = "Explained by eye movements. Record again, with the eyes still on the centre."
    elif alarms:
        sentence = "Not yet: a check of the recording failed, so the score cannot be believed."
    elif score >= needed and is_luck:
        sentence = f"Not yet: {right}, but with so few trials that can be luck. Record more."
    elif score >= needed and len(moving) > 1 and among < needed_among:
        sentence = "Not yet: it tells imagery from rest, but not the movements apart. Record more."
    elif score >= needed:
        kind, sentence = "usable", f"Usable: {right}."
    unchecked = [own["text"] for own in findings if own["level"] == "unchecked"]
    return {
        "kind": kind,
        "sentence": sentence,
        "score": score,
        "warnings": metrics["warnings"] + unchecked,
    }


def latest(earlier: dict[str, Any] | None, new: dict[str, Any]) -> dict[str, Any]:
    """A training that fails does not cost the visit its decoder."""
    if "decoder" in new or not earlier or "decoder" not in earlier:
        return new
    note = f"This is the earlier result. {new['sentence']}"
    return earlier | {"warnings": list(dict.fromkeys([note, *earlier["warnings"]]))}


def check_trainable(protocol: Protocol, counts: dict[str, int]) -> None:
    if protocol.stimulates:
        raise NeuroStepError(
            "A decoder would learn the stimulation, and not the imagery. "
            "Record a protocol without it."
        )
    if len(protocol.classes) + protocol.adds_rest < 2:
        raise NeuroStepError(
            "This protocol has one class, and no pause long enough to learn rest from."
        )
    fewest = 4 if len(protocol.classes) <= 2 else 6  # or one fold can hold nearly all of a class
    if min(counts.get(name, 0) for name in protocol.classes) < fewest:
        raise NeuroStepError(f"Training needs {fewest} trials of each class. Record more.")


class Training:
    """`neurostep train` in a process of its own, where it holds up neither signal nor guard."""

    def __init__(
        self,
        visit: Visit,
        task: str,
        protocol: Protocol,
        base: Path | None,
        done: Callable[[dict[str, Any]], None],
    ) -> None:
        self._run, self._task, self._done = visit.new_run(), task, done
        words = [
            *(
                "model=auto",
                "dataset=files",
                f"dataset.root={visit.recordings}",
                "dataset.layout=recordings",
            ),
            f"dataset.pattern=*_task-{task}_*.vhdr",
            "dataset.events=" + ",".join(f"{name}:{name}" for name in protocol.classes),
            f"dataset.trial_seconds={protocol.imagery.seconds}",
            f"dataset.rest={protocol.adds_rest}",
            "evaluation.by_time=true",  # a pause can leave a run of two trials
            *("preprocess.missing=drop", "compute=local", "cache=false", f"output={self._run}"),
            *[f"base={base}"] * bool(base),
        ]
        self._process = subprocess.Popen(
            [sys.executable, "-m", "neurostep", "train", *words],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )
        self._share = 0.0
        self._thread = threading.Thread(target=self._wait, daemon=True)
        self._thread.start()

    def progress(self) -> dict[str, Any]:
        fits = len(list(self._run.glob(".work/*.zip")))
        is_fitted = any(self._run.glob("models/*.onnx"))
        self._share = max(self._share, 0.8 if is_fitted else 0.05 + 0.75 * min(1, fits / _FITS))
        doing = "Training and checking" if fits else "Reading the recordings"
        return {"share": self._share, "doing": "Drawing the report" if is_fitted else doing}

    def cancel(self) -> None:
        self._process.terminate()
        self._thread.join(10)

    def _wait(self) -> None:
        said = self._process.communicate()[1].decode(errors="replace").strip().splitlines()
        try:
            if self._process.returncode:
                raise NeuroStepError((said or ["It was cut short."])[-1].removeprefix("Error: "))
            metrics = StoredRun(self._run).metrics
            (decoder,) = metrics["decoders"].values()
            files = {
                "decoder": f"{self._run.name}/{decoder['file']}",
                "report": f"{self._run.name}/report.html",
            }
            self._done(outcome(metrics) | files | {"task": self._task})
        except NeuroStepError as error:
            self._done({"kind": "failed", "sentence": f"Training failed. {error}", "warnings": []})
