"""A pooled run as the start of a person's decoder."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from neurostep.data.trials import Trials
from neurostep.evaluation.findings import Finding
from neurostep.evaluation.stored import StoredRun
from neurostep.models.base import Base, Model, SignalInfo
from neurostep.preprocessing.settings import Preprocess
from neurostep.run_layout import POOLED, runs_at
from neurostep.runtime.decoder import load_decoder
from neurostep.runtime.errors import NeuroStepError, listing
from neurostep.runtime.windows import window_digests

_SAME = ("filter", "band", "align")  # keys of preprocess


def base_run(folder: str) -> StoredRun:
    found = runs_at(Path(folder).expanduser())
    if len(found) > 1:
        raise NeuroStepError(f"{folder} holds several runs. Name one, such as {found[0]}.")
    run = StoredRun(found[0])
    if run.metrics["scope"] != "pooled":
        raise NeuroStepError(
            f"{folder} has a decoder for each person. Train a base with scope=pooled."
        )
    return run


def load_base(folder: str, config: dict[str, Any], model: Model) -> Base:
    """Checked against the `config` that is to start from it."""
    run, name = base_run(folder), config["model"]["name"]
    if run.metrics["model"] != name:
        raise NeuroStepError(
            f"The base is a run of {run.metrics['model']}, not of {name}. "
            f"Use model={run.metrics['model']}."
        )
    if not model.takes_a_base:
        raise NeuroStepError(
            f"{name} cannot start from a base. Train one of auto, or of a network."
        )
    if config["scope"] != "person":
        raise NeuroStepError("A base starts a decoder for each person. Leave out scope=pooled.")
    for key in _SAME:
        if (theirs := run.config["preprocess"].get(key)) != config["preprocess"].get(key):
            value = "null" if theirs is None else str(theirs).replace(" ", "")
            raise NeuroStepError(
                f"The base was trained with preprocess.{key}={value}. Use the same."
            )
    about = load_decoder(run.model_path(POOLED)).metadata
    if not (checkpoint := run.checkpoint_path(POOLED)).is_file():
        raise NeuroStepError(f"{checkpoint} is missing. Copy the base's whole folder.")
    settings = Preprocess(**run.config["preprocess"])
    rate = settings.resample or about["sampling_rate"]
    signal = SignalInfo(
        channels=tuple(about.get("model_channels", about["channels"])),
        sampling_rate=rate,
        samples=round(about["window_samples"] * rate / about["sampling_rate"]),
        band=tuple(settings.passband or (0.0, rate / 2)),  # type: ignore[arg-type]
        is_voltage=about.get("unit", "uV") == "uV",
        start=about["window_start"],
        classes=tuple(about["classes"]),
        is_aligned=bool(about.get("alignment")),
    )
    people, sample = tuple(run.metrics["subjects"]), tuple(about.get("training_sample", ()))
    alarms = tuple(own["text"] for own in run.metrics["findings"] if own["level"] == "alarm")
    return Base(
        signal,
        checkpoint.read_bytes(),
        run.metrics["dataset"],
        people,
        sample,
        alarms,
        about["simulated"],
    )


def settings_for(base: Base, settings: Preprocess, trials: Trials) -> Preprocess:
    """For a network, whose layers fix the rate, the length and the alignment of its input."""
    rate, samples = base.signal.sampling_rate, base.signal.samples
    seconds = trials.windows.shape[2] / trials.sampling_rate
    if rate > trials.sampling_rate or round(seconds * rate) != samples:
        raise NeuroStepError(
            f"The base's network takes {samples / rate:g} s at {rate:g} Hz, but these windows are "
            f"{seconds:g} s at {trials.sampling_rate:g} Hz. Train the base with the same "
            "preprocess.length, and a preprocess.resample no higher than that."
        )
    align = settings.align or ("euclidean" if base.signal.is_aligned else None)
    return replace(settings, resample=rate, align=align)


def inherited_findings(base: Base) -> list[Finding]:
    return [Finding("base", "caution", f"Of its base: {text}") for text in base.alarms]


def base_findings(base: Base, trials: Trials, dataset: str) -> list[Finding]:
    person, findings = str(trials.subjects[0]), []
    if set(base.sample) & set(window_digests(trials.windows)):
        text = "The base was trained on these very trials. Train it without this person."
        findings.append(Finding("base", "alarm", text))
    elif person in base.people and dataset == base.dataset:
        text = "The base has a person of this name. If these trials too, the score is too high."
        findings.append(Finding("base", "caution", text))
    findings += inherited_findings(base)
    if new := [name for name in trials.classes if name not in base.signal.classes]:
        text = (
            f"The base knows {listing(base.signal.classes)}, and so helps less with {listing(new)}."
        )
        if set(base.signal.classes) - set(trials.classes):
            text += " If they are the same movements, name them alike."
        findings.append(Finding("base", "note", text))
    return findings
