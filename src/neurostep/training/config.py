"""A composed Hydra config as checked objects."""

from dataclasses import dataclass
from typing import Any

from neurostep.data.datasets.base import Dataset
from neurostep.evaluation.splits import Evaluation
from neurostep.models.base import Base, Model
from neurostep.preprocessing.settings import Preprocess
from neurostep.runtime.errors import NeuroStepError
from neurostep.training.bases import load_base
from neurostep.training.compute.settings import Compute
from neurostep.training.keys import General, build_parts, build_target


@dataclass(frozen=True, eq=False)
class Plan:
    """What to run. `model` is the unfitted pattern from which each fit is cloned."""

    config: dict[str, Any]
    general: General
    dataset: Dataset
    preprocess: Preprocess
    evaluation: Evaluation
    model: Model
    compute: Compute
    base: Base | None = None


def make_plan(config: dict[str, Any]) -> Plan:
    general, evaluation, compute, preprocess, dataset = build_parts(config)
    model = build_target(config["model"], "model")
    if compute.workers > 1 and model.is_network and general.scope != "pooled":
        raise NeuroStepError(
            "compute.workers shares one pooled network among workers. Use scope=pooled, or leave "
            "it out: people and folds run in parallel without it."
        )
    return Plan(
        config=config,
        general=general,
        dataset=dataset,
        preprocess=preprocess,
        evaluation=evaluation,
        model=model,
        compute=compute,
        base=load_base(general.base, config, model) if general.base else None,
    )
