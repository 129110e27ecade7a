"""One person's decoder from a base and some recordings, scored and checked like any run."""

import tempfile
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone

from neurostep.data.cutting import cut_windows, tiles
from neurostep.data.datasets.physionet import TASKS
from neurostep.data.formats.options import ReadOptions
from neurostep.data.formats.reading import read_recording
from neurostep.data.trials import Trials, join
from neurostep.evaluation.findings import Finding, judgement
from neurostep.export.decoder_file import export
from neurostep.models.auto import Auto
from neurostep.runtime.errors import NeuroStepError, listing
from neurostep.runtime.recentring import SHORTEST
from neurostep.storage import write_bytes
from neurostep.training.bases import base_run, inherited_findings
from neurostep.training.config import Plan, make_plan
from neurostep.training.fit import FittedDecoder, preprocessor_for
from neurostep.training.fits import decoder_metadata
from neurostep.training.schedule import Ending, train

# They suited the base's thousands of trials, and not a person's thirty.
_OF_THE_BASES_FIT = ("steps", "max_epochs", "batch_size", "patience", "validation_share")


def calibration_config(
    base: str, recordings: Sequence[str], person: str, events: str | None, options: ReadOptions
) -> dict[str, Any]:
    """The base's own config, for these recordings. Without `events`, the base's hold."""
    run = base_run(base)
    theirs, classes = run.config["dataset"], run.metrics["classes"]
    task = theirs["task"] if theirs["name"] == "physionet" and not events else None
    usual = next(iter(TASKS[task].values())) if task else theirs.get("events")
    has_rest = bool(theirs.get("rest"))
    dataset = {key: value for key, value in asdict(options).items() if value is not None}
    dataset |= {"name": "listed", "_target_": "neurostep.data.datasets.listed.Listed"}
    dataset |= {"paths": [str(Path(own).expanduser().absolute()) for own in recordings]}
    dataset |= {"events": events or usual or classes[: len(classes) - has_rest], "person": person}
    dataset |= {"physionet_task": task, "rest": has_rest and "rest" not in (events or "")}
    dataset |= {"cue_seconds": 0.0 if events else theirs.get("cue_seconds", 0.0)}
    start, end = run.metrics["window"]
    window = {"start": start, "length": end - start, "channels": None}
    general = {"base": str(run.path.absolute()), "scope": "person", "seed": run.config["seed"]}
    return general | {
        "output": None,
        "cache": False,
        "logger": None,
        "model": {k: v for k, v in run.config["model"].items() if k not in _OF_THE_BASES_FIT},
        "dataset": dataset,
        "preprocess": run.config["preprocess"] | window,
        "evaluation": {"name": "runs"},
        "compute": {"name": "local"},
    }


def calibrate(config: dict[str, Any], target: Path, run: str | None = None) -> dict[str, Any]:
    """Write the decoder, and return its run's metrics. The run is kept only in `run`."""
    endings: list[Ending] = []
    with tempfile.TemporaryDirectory() as scratch:
        train([config | {"output": run or scratch, "figures": bool(run)}], endings.append)
        (ending,) = endings
        if ending.error or not (ending.folder and ending.metrics):
            raise ending.error or AssertionError
        (decoder,) = ending.metrics["decoders"].values()
        write_bytes(target, (ending.folder / decoder["file"]).read_bytes())
    return ending.metrics


def _unlabelled_trials(plan: Plan, classes: tuple[str, ...]) -> Trials:
    parts, settings = [], plan.preprocess
    for path in plan.config["dataset"]["paths"]:
        recording = read_recording(path, plan.dataset.options)
        rows, rate = recording.indices_of("eeg"), recording.sampling_rate
        recording.check_unit(rows, "--unit")
        samples = round((settings.length or 0) * rate)
        windows = cut_windows(
            recording, rows, tiles(recording, samples), samples, "drop", ""
        ).windows
        nothing = np.zeros(len(windows), int)
        layout = classes, tuple(recording.channels[row] for row in rows), rate, settings.start
        parts.append(
            Trials(
                windows,
                nothing,
                nothing,
                nothing,
                nothing,
                *layout,
                str(recording.unit),
                recording.simulated,
            )
        )
    trials = join(parts)
    if len(trials) * (settings.length or 0) < SHORTEST:
        raise NeuroStepError(
            f"The recordings hold under {SHORTEST:g} s of usable signal. Record about a minute."
        )
    return trials


def calibrate_unlabelled(config: dict[str, Any], target: Path) -> list[str]:
    """The base's own classifier, aligned and centred on this signal. Returns its warnings."""
    plan = make_plan(config)
    if not (isinstance(plan.model, Auto) and (base := plan.base)):
        raise NeuroStepError("Only a base of auto needs no labels. Leave out --unlabelled.")
    trials = _unlabelled_trials(plan, base.signal.classes)
    preprocessor = preprocessor_for(trials, plan.preprocess, plan.model, base)
    model = clone(plan.model).set_params(signal=preprocessor.output)
    model.base = base
    model.adopt(preprocessor.fit(trials.windows, plan.general.seed).transform(trials.windows))
    fitted = FittedDecoder(preprocessor, model)
    text = f"No trial of this person has shown that it tells {listing(trials.classes)} apart."
    about = {"model": "auto", "subject": config["dataset"]["person"], "dataset": "listed"}
    findings = [Finding("base", "caution", text), *inherited_findings(base)]
    about |= judgement(findings, is_scored=False)
    export(
        fitted,
        trials.windows,
        decoder_metadata(trials, fitted) | about | {"training_trials": 0},
        target,
    )
    return [own.text for own in findings]
