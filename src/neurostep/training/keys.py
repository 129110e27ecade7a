"""Checking a config's keys and values, with few imports, so that a mistake is answered at once."""

from dataclasses import dataclass, fields, make_dataclass
from importlib import import_module
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import Field, TypeAdapter, ValidationError

from neurostep.data.datasets.base import Dataset
from neurostep.evaluation.splits import Evaluation
from neurostep.preprocessing.settings import Preprocess
from neurostep.runtime.errors import NeuroStepError, unknown_name
from neurostep.training.compute.settings import Compute
from neurostep.training.declared import declared_types

Built = TypeVar("Built")
_GROUPS = ("model", "dataset", "preprocess", "evaluation", "compute", "sweep")
_SET_BY_THE_RUN = ("model.signal", "model.seed")
_FORMS = {
    "baseline": "[-2,0]",
    "bands": "[[8,12],[12,16]]",
    "windows": "[[0,1],[1,2]]",
    "class_weights": "balanced, null, or '{left:1,right:2}' with weights above 0",
}


@dataclass(kw_only=True)
class General:
    scope: Literal["person", "pooled"]
    seed: Annotated[int, Field(ge=0, lt=2**32)]
    output: str | None
    cache: bool
    base: str | None = None
    controls: bool = True
    permutations: Annotated[int, Field(ge=0, le=10_000)] = 0
    learning_curve: bool = False
    figures: bool = True
    baseline: tuple[float, float] = (-1.0, 0.0)
    logger: Literal["csv", "tensorboard"] | None = "csv"

    def __post_init__(self) -> None:
        if not -60 <= self.baseline[0] <= self.baseline[1] - 0.1 <= 60:
            raise NeuroStepError(
                "baseline must rise by 0.1 s or more, within a minute of the cue, "
                "as in baseline=[-2,0]."
            )


def build(kind: type[Built], values: dict[str, Any], prefix: str) -> Built:
    """The dataclass `kind` from config `values`, or an error that names the key."""
    known = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    for key, value in values.items():
        if key not in known:
            offered = (prefix + name for name in known if prefix + name not in _SET_BY_THE_RUN)
            raise unknown_name("key", prefix + key, offered)
        if isinstance(value, float) and value - value != 0:
            raise NeuroStepError(f"{prefix}{key}={value} is not valid. Give a finite number.")
    try:
        return TypeAdapter(kind).validate_python(values)
    except ValidationError as error:
        first = error.errors()[0]
        key = str(first["loc"][0])
        if (
            isinstance(values.get(key), dict)
            and first["loc"][1:2]
            and first["loc"][1] in values[key]
        ):
            key, value = f"{key}.{first['loc'][1]}", first["input"]
        else:
            value = values.get(key)
        reason = first["msg"].replace("Input should", "It should")
        if key in _FORMS:
            reason = f"Write it as {prefix}{key}={_FORMS[key]}"
        elif isinstance(value, list) and first["type"].endswith("_type"):
            reason += "; to run each of several values, add -m"
        elif first["type"] == "tuple_type":
            reason = f"Give two numbers, as in {prefix}{key}=[8,30]"
        raise NeuroStepError(f"{prefix}{key}={value} is not valid. {reason}.") from None


def build_target(config: dict[str, Any], group: str) -> Any:
    values = {key: value for key, value in config.items() if key not in ("_target_", "name")}
    module, _, name = config["_target_"].rpartition(".")
    return build(getattr(import_module(module), name), values, f"{group}.")


class Parts(NamedTuple):
    general: General
    evaluation: Evaluation
    compute: Compute
    preprocess: Preprocess
    dataset: Dataset


def build_parts(config: dict[str, Any]) -> Parts:
    """All but the model, whose libraries take seconds to import."""
    general = build(General, {k: v for k, v in config.items() if k not in _GROUPS}, "")
    evaluation = build(Evaluation, config["evaluation"], "evaluation.")
    if evaluation.name == "people" and general.scope == "person":
        raise NeuroStepError(
            "evaluation=people tests on people left out, which a decoder per person cannot do. "
            "Use scope=pooled."
        )
    compute = build(Compute, config["compute"], "compute.")
    preprocess = build(Preprocess, config["preprocess"], "preprocess.")
    return Parts(
        general, evaluation, compute, preprocess, build_target(config["dataset"], "dataset")
    )


def check_early(config: dict[str, Any]) -> None:
    """Raise what `make_plan` would for a wrong value, before any slow import."""
    types = declared_types(config["model"]["_target_"])
    given = {key: value for key, value in config["model"].items() if key in types}
    build(make_dataclass("Keys", [(key, types[key]) for key in given]), given, "model.")
    build_parts(config)
