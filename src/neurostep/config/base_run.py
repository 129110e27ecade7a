"""The pooled run that `base` names, checked against the config that starts from it."""

from pathlib import Path

from neurostep.config.schema import Config
from neurostep.evaluation.stored import StoredRun
from neurostep.models.pretrained import Pretrained
from neurostep.models.signal import SignalInfo
from neurostep.preprocessing.settings import Preprocess
from neurostep.run_layout import POOLED, runs_at
from neurostep.runtime.decoder import load_decoder
from neurostep.runtime.errors import NeuroStepError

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


def load_pretrained(folder: str, config: Config) -> Pretrained:
    run, name = base_run(folder), config.model_name
    if run.metrics["model"] != name:
        raise NeuroStepError(
            f"The base is a run of {run.metrics['model']}, not of {name}. "
            f"Use model={run.metrics['model']}."
        )
    if not config.model.takes_a_base:
        raise NeuroStepError(
            f"{name} cannot start from a base. Train one of auto, or of a network."
        )
    if config.scope != "person":
        raise NeuroStepError("A base starts a decoder for each person. Leave out scope=pooled.")
    for key in _SAME:
        if (theirs := run.config["preprocess"].get(key)) != config.settings_of("preprocess").get(
            key
        ):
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
    return Pretrained(
        signal,
        checkpoint.read_bytes(),
        run.metrics["dataset"],
        people,
        sample,
        alarms,
        about["simulated"],
    )
