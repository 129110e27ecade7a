"""A whole run: from a config to a run folder."""

import logging
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from neurostep.data.cutting import describe_counts
from neurostep.data.download import DownloadError
from neurostep.data.loading import load_person
from neurostep.data.trials import Trials, join
from neurostep.evaluation.scores import mean_scores
from neurostep.evaluation.splits import person_folds
from neurostep.preprocessing.screening import reject_large
from neurostep.report.run import render_run
from neurostep.runtime.errors import NeuroStepError, listing
from neurostep.training.config import Plan, make_plan
from neurostep.training.folder import RunFolder, default_output
from neurostep.training.job import JobResult, run_job

logger = logging.getLogger(__name__)
FEWEST_PER_CLASS = 4
POOLED = "pooled"


def train(config: dict[str, Any]) -> tuple[Path, dict[str, Any]]:
    """Return the run folder and its metrics. People who failed are listed under `failed`."""
    plan = make_plan(config)
    output = plan.general.output
    folder = RunFolder(Path(output).expanduser() if output else default_output(config), config)
    try:
        return folder.path, _Run(plan, folder).execute()
    except BaseException:
        folder.release_if_empty()
        raise


class _Run:
    def __init__(self, plan: Plan, folder: RunFolder) -> None:
        self.plan, self.folder = plan, folder
        self.notes: dict[str, list[str]] = {}  # each note, and the people it is about
        self.failed: dict[str, str] = {}
        self.counts: dict[str, Counter[str]] = {}
        self.results: dict[str, JobResult] = {}
        self.simulated = False
        self.people = plan.dataset.people()
        if not self.people:
            raise NeuroStepError("dataset.subjects is empty. Name someone, or leave it out.")
        self.classes = plan.dataset.classes
        self.spec = plan.preprocess.trial_spec(plan.dataset.imagery_seconds(), plan.dataset.notes)
        for note in plan.dataset.notes:
            self._note(note)

    def execute(self) -> dict[str, Any]:
        is_pooled, pool = self.plan.general.scope == POOLED, []
        step = "Reading" if is_pooled else "Training"
        for person in tqdm(self.people, desc=step, unit="person", leave=False, disable=None):
            try:
                if is_pooled:
                    pool.append(self._load(person))
                else:
                    self._train(person, self._load(person))
            except DownloadError as error:
                self.failed |= dict.fromkeys(self.people[self.people.index(person) :], str(error))
                break
            except NeuroStepError as error:  # it does not cost the others their decoders
                self.failed[person] = str(error)
        if not pool and not self.results:
            reason = next(iter(self.failed.values()))
            alike = [name for name, own in self.failed.items() if own == reason]
            others = " The other people failed too." * (len(alike) < len(self.failed))
            raise NeuroStepError(f"{listing(alike, 3)}: {reason}{others}")
        if is_pooled:
            everyone = join(pool)
            pool.clear()
            for note in everyone.notes:
                self._note(note)
            self._train(POOLED, everyone)
        return self._finish()

    def _note(self, text: str, person: str | None = None) -> None:
        if text not in self.notes:
            logger.info("Note: %s%s", f"{person}: " if person else "", text)
        self.notes.setdefault(text, []).extend([person] if person else [])

    def _load(self, person: str) -> Trials:
        plan = self.plan
        trials = load_person(plan.dataset, person, self.spec, plan.general.cache)
        trials = reject_large(trials, plan.preprocess)
        name, count = min(trials.class_counts().items(), key=lambda item: item[1])
        if count < FEWEST_PER_CLASS:
            losses = "".join(f"; {loss}" for loss in describe_counts(trials.counts))
            hint = next((f" {text}" for text in trials.notes if "has no event" in text), "")
            raise NeuroStepError(
                f"The class {name} has too few trials: {count}, where {FEWEST_PER_CLASS} are "
                f"needed{losses}. Record more, or check dataset.events and the window.{hint}"
            )
        self.counts[person] = trials.counts
        self.simulated |= trials.simulated
        notes = [*trials.notes, *(f"{loss}." for loss in describe_counts(trials.counts))]
        if plan.evaluation.name in ("runs", "chronological"):
            notes.append(person_folds(trials, plan.evaluation)[1] or "")
        for note in filter(None, notes):
            self._note(note, person)
        return trials

    def _train(self, name: str, trials: Trials) -> None:
        result = self.results[name] = run_job(name, trials, self.plan, self.folder)
        for loss in describe_counts(result.counts):
            self._note(f"{loss}.", name)
        if self.plan.preprocess.ica:
            removed = listing(label for label, _ in result.decoder["removed_components"])
            self._note(f"ICA components removed inside the decoder: {removed}.", name)
        logger.info("%s: decoder written%s", name, " (simulated data)" * trials.simulated)

    def _finish(self) -> dict[str, Any]:
        config, results = self.plan.config, self.results.values()
        subjects: dict[str, dict[str, Any]] = {
            name: score | {"counts": dict(+self.counts[name])}
            for result in results
            for name, score in result.subjects.items()
        }
        metrics = {
            "simulated": self.simulated,
            "model": config["model"]["name"],
            "dataset": config["dataset"]["name"],
            "scope": self.plan.general.scope,
            "evaluation": self.plan.evaluation.name,
            "classes": list(self.classes),
            "window": [self.spec.start, self.spec.start + self.spec.seconds],
            **mean_scores(list(subjects.values())),
            "confusion": np.sum([s["confusion"] for s in subjects.values()], axis=0).tolist(),
            "subjects": subjects,
            "decoders": {name: result.decoder for name, result in self.results.items()},
            "controls": {},
            "warnings": [text for result in results for text in result.warnings],
            "failed": self.failed,
            "notes": [
                f"{listing(people, 120)}: {text}" if people else text
                for text, people in self.notes.items()
            ],
        }
        rows = (row for result in results for row in result.predictions)
        self.folder.write_predictions(self.classes, rows)
        self.folder.write_report(render_run(metrics))
        self.folder.write_metrics(metrics)
        return metrics
