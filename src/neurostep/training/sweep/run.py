"""A whole sweep: search within the training trials, then an ordinary run of the winner."""

import itertools
import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sklearn.base import clone

from neurostep.evaluation.splits import Evaluation, make_splits
from neurostep.preprocessing.preprocessor import Preprocessor
from neurostep.report.sweep import settings_text, write_sweep
from neurostep.runtime.errors import NeuroStepError, listing
from neurostep.training.cohort import Cohort
from neurostep.training.compute.cluster import ray_session
from neurostep.training.compute.executors import executor_for
from neurostep.training.config import Plan, make_plan
from neurostep.training.fits import Outcome
from neurostep.training.keys import build, build_target
from neurostep.training.run import Run
from neurostep.training.schedule import Ending, Schedule, claim, resumable
from neurostep.training.scoring import Experiment
from neurostep.training.sweep.space import Sweep
from neurostep.training.work import Work, digest_of

logger = logging.getLogger(__name__)


def _inner_experiments(plan: Plan, sweep: Sweep) -> list[Experiment]:
    """For each decoder, folds within the trials that its one outer split trains on."""
    name: Any = "people" if plan.evaluation.name == "people" else "runs"
    inner = replace(
        plan, evaluation=Evaluation(name=name, folds=sweep.folds, max_folds=sweep.folds)
    )
    cohort, experiments = Cohort(replace(plan, general=replace(plan.general, figures=False))), []
    for person, trials in cohort.groups():
        try:
            (outer,) = make_splits(trials, plan.evaluation, plan.general.seed)
            experiments.append(Experiment.of(trials.take(outer.training), inner))
        except NeuroStepError as error:
            cohort.failed[person] = f"Within the training trials: {error}"
            logger.info("Note: %s takes no part in the search. %s", person, error)
    if not experiments:
        raise cohort.nobody_left()
    return experiments


def _able(sweep: Sweep, experiment: Experiment) -> Sweep:
    """Without the models that cannot serve the data, and with no more trials than draws."""
    signal, spaces, refusal = (
        Preprocessor(experiment.preprocess, experiment.trials).output,
        {},
        None,
    )
    for name, space in sweep.spaces.items():
        try:
            clone(build_target(sweep.models[name], "model")).set_params(signal=signal).check()
            spaces[name] = space
        except NeuroStepError as error:
            logger.info("Note: %s is left out of the search. %s", name, refusal := error)
    if not spaces:
        raise NeuroStepError(f"No model of the sweep can serve this data. {refusal}")
    if untried := list(spaces)[sweep.trials :]:
        logger.info("Note: sweep.trials is too few to try %s.", listing(untried, 30))
    sweep = replace(sweep, spaces=spaces)
    if (size := sweep.size()) < sweep.trials:
        logger.info("Note: The search has only %d different settings, and tries each once.", size)
        return replace(sweep, trials=int(size))
    return sweep


def _search(
    sweep: Sweep, experiments: list[Experiment], plan: Plan, work: Work
) -> list[dict[str, Any]]:
    """Every trial's record: those kept from before, and those that were missing."""
    from neurostep.training.sweep.search import search

    digest = digest_of((own.trials for own in experiments), plan.config, "sweep")
    kept = (work.load(f"{digest} trial {number}") for number in itertools.count())
    records = [outcome.facts for outcome in itertools.takewhile(bool, kept) if outcome]
    if records:
        logger.info("Note: %d trials were done before, and are not repeated.", len(records))

    def keep(record: dict[str, Any]) -> None:
        if not record["error"]:  # resuming makes up for those that failed
            number = sum(not earlier["error"] for earlier in records)
            work.store(f"{digest} trial {number}", Outcome(record))
        records.append(record)
        what = f"{record['draw']['model']} {settings_text(sweep.settings(record['draw']))}".strip()
        result = record["error"] or f"{record['scores'][-1]:.1%}"
        logger.info(
            "Trial %d/%d %s: %s, %s", len(records), sweep.trials, record["state"], what, result
        )

    if len(records) < sweep.trials:
        search(sweep, experiments, plan.compute, list(records), keep)
    if len(records) < sweep.trials:  # Tune returns quietly when it is interrupted
        raise KeyboardInterrupt
    return [
        own | {"model": own["draw"]["model"], "settings": sweep.settings(own["draw"])}
        for own in records
    ]


def run_sweep(config: dict[str, Any], report: Callable[[Ending], None]) -> list[dict[str, Any]]:
    """Returns the records of the trials, the winner's marked."""
    plan, sweep = make_plan(config), build(Sweep, config["sweep"], "sweep.")
    sweep.check()
    for model in sweep.models.values():
        make_plan(config | {"model": model})
    folder = claim(config, "sweep")
    with resumable([folder]):
        experiments = _inner_experiments(plan, sweep)
        sweep = _able(sweep, experiments[0])
        with ray_session(plan.compute):
            records = _search(sweep, experiments, plan, Work(folder.work))
            simulated = experiments[0].trials.simulated
            del experiments
            complete = [record for record in records if record["state"] == "complete"]
            if not complete:
                reason = next(record["error"] for record in records if record["error"])
                raise NeuroStepError(f"No trial of the sweep came to its end. {reason}")
            winner = max(complete, key=lambda record: record["scores"][-1])
            winner["state"] = "winner"
            write_sweep(records, folder.path, simulated)
            chosen = config | {"model": sweep.model_config(winner["draw"])}
            folder.write_config(chosen)
            run = Run(make_plan(chosen), folder)
            run.cohort.note(
                f"{winner['model']} and its settings are the best of {len(records)} that a sweep "
                "tried on the training trials alone; sweep.html lists them."
            )
            with executor_for(replace(plan.compute, name="ray")) as executor:
                Schedule(executor, report).complete({0: run})
    return records
