"""A whole run: its decoders' jobs, and the files that it ends with."""

import logging
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

from neurostep.data.cutting import describe_counts
from neurostep.report.run import draw_report
from neurostep.run_layout import POOLED
from neurostep.runtime.errors import NeuroStepError, listing
from neurostep.training.cohort import Cohort
from neurostep.training.conclusion import conclude
from neurostep.training.config import Plan
from neurostep.training.folder import RunFolder
from neurostep.training.insight import optional
from neurostep.training.job import Job, JobResult
from neurostep.training.work import Work

logger = logging.getLogger(__name__)


class Run:
    def __init__(self, plan: Plan, folder: RunFolder) -> None:
        self.plan, self.folder, self.work = plan, folder, Work(folder.work)
        self.results: dict[str, JobResult] = {}

    @cached_property
    def cohort(self) -> Cohort:
        return Cohort(self.plan)

    def jobs(self) -> Iterator[Job]:
        for name, trials in self.cohort.groups():
            try:
                yield Job(name, trials, partial(self.cohort.near_eyes, trials), self.plan)
            except NeuroStepError as error:
                self.cohort.failed[name] = str(error)

    def finish_job(self, job: Job) -> None:
        try:
            self.results[job.name] = job.finish(self.folder)
        except NeuroStepError as error:
            self.cohort.failed[job.name] = str(error)
        else:
            simulated = " (simulated data)" * job.real.trials.simulated
            logger.info("%s: decoder written%s", job.name, simulated)

    def _note_fitting(self, name: str, result: JobResult) -> None:
        notes = [*(f"{loss}." for loss in describe_counts(result.counts)), *result.notes]
        if self.plan.preprocess.ica:
            removed = listing(label for label, _ in result.decoder["removed_components"])
            notes.append(f"ICA components removed inside the decoder: {removed}.")
        for text in notes:
            self.cohort.note(text, name)

    def finish(self) -> dict[str, Any]:
        """Write the run's files, and return its metrics."""
        cohort, config = self.cohort, self.plan.config
        if not self.results:
            raise cohort.nobody_left()
        order = [*cohort.people, POOLED]  # as read, however their fits came back
        self.results = {name: self.results[name] for name in order if name in self.results}
        results = self.results.values()
        for name, result in self.results.items():
            self._note_fitting(name, result)
        for name in (name for name in cohort.failed if self.folder.model_path(name).exists()):
            cohort.note("The decoder in `models` is from an earlier attempt at this run.", name)
        concluded = conclude(self.results, cohort.shared.findings, self.folder)
        for name, own in concluded["subjects"].items():
            own["n_trials"] = own["n_trials"] or cohort.sizes[name]
            own |= {"usable_trials": cohort.sizes[name], "counts": dict(+cohort.counts[name])}
        metrics = {
            "simulated": cohort.simulated,
            "model": config["model"]["name"],
            "dataset": config["dataset"]["name"],
            "scope": self.plan.general.scope,
            "evaluation": self.plan.evaluation.name,
            "classes": list(cohort.classes),
            "window": [cohort.spec.start, cohort.spec.start + cohort.spec.seconds],
            **concluded,
            "trials_digest": cohort.digest.hexdigest(),
            "failed": {name: cohort.failed[name] for name in order if name in cohort.failed},
            "notes": [
                f"{listing(people, 120)}: {text}" if people else text
                for text, people in cohort.notes.items()
            ],
        }
        rows = (row for result in results for row in result.predictions)
        self.folder.write_predictions(cohort.classes, rows)
        figures = None
        if self.plan.general.figures:
            figures = {
                "baseline": self.plan.general.baseline,
                "people": {k: v for k, v in cohort.physiology.items() if k in metrics["subjects"]},
                "decoders": {name: own.figures for name, own in self.results.items()},
            }
            self.folder.write_figures(figures)
        page = None
        with optional("this run", metrics["notes"].append):
            page = draw_report(metrics, figures).html
        self.folder.write_report(page or draw_report(metrics, None).html)
        self.folder.write_metrics(metrics)
        self.folder.close(keep_work=bool(cohort.failed))
        return metrics
