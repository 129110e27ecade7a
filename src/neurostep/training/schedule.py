"""Hands the fits of one run or several to an executor, and each outcome back to its job."""

import itertools
import logging
import shlex
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tqdm import tqdm

from neurostep.evaluation.stored import StoredRun
from neurostep.run_layout import POOLED, RunLayout, runs_at
from neurostep.runtime.errors import NeuroStepError
from neurostep.storage import new_run_path
from neurostep.training.compute.executors import Executor, executor_for
from neurostep.training.config import make_plan
from neurostep.training.fits import Fit
from neurostep.training.folder import RunFolder
from neurostep.training.job import Job
from neurostep.training.run import Run

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Ending:
    """Of the run at `number` in the list. People who failed are under `failed` in its metrics."""

    number: int
    folder: Path | None = None
    metrics: dict[str, Any] | None = None
    error: Exception | None = None


def claim(config: dict[str, Any], name: str, may_be_finished: bool = False) -> RunFolder:
    output = config["output"]
    path = (
        Path(output).expanduser() if output else new_run_path(f"{name}-{config['dataset']['name']}")
    )
    return RunFolder(path, config, may_be_finished)


@contextmanager
def resumable(folders: list[RunFolder]) -> Iterator[None]:
    """If the block is cut short, finished work stays, and the user hears how to go on."""
    try:
        yield
    except BaseException:
        there = [folder for folder in folders if folder.has_work_left()]
        if not any(folder.has_progress or not folder.has_work_left() for folder in folders):
            for folder in there:
                folder.abandon()
        elif there:
            for folder in there:
                folder.close(keep_work=True)
            parent, own = there[0].path.parent, {folder.path for folder in folders}
            # Named whole, a multirun still ends in its comparison.
            is_whole = len(own) > 1 and own == set(runs_at(parent))
            paths = shlex.join(map(str, [parent] if is_whole else (f.path for f in there)))
            logger.info("Note: Finished work is kept. To go on: neurostep resume %s", paths)
        raise


def train(configs: Sequence[dict[str, Any]], report: Callable[[Ending], None]) -> None:
    """Run all of `configs` side by side, and `report` each as it ends."""
    runs: dict[int, Run] = {}
    folders: list[RunFolder] = []
    # Runs that are finished are taken as they are only beside others that were cut short.
    outputs = (Path(config["output"]).expanduser() for config in configs if config["output"])
    goes_on = any(RunLayout(output).has_work_left() for output in outputs)
    with resumable(folders):
        for number, config in enumerate(configs):
            try:
                plan = make_plan(config)
                folder = claim(config, config["model"]["name"], may_be_finished=goes_on)
                folders.append(folder)
                if folder.is_finished:
                    logger.info("Note: %s was finished before.", folder.path)
                    report(Ending(number, folder.path, StoredRun(folder.path).metrics))
                else:
                    runs[number] = Run(plan, folder)
            except (NeuroStepError, OSError) as error:
                report(Ending(number, error=error))
        for compute in dict.fromkeys(run.plan.compute for run in runs.values()):
            with executor_for(compute) as executor:
                alike = {number: run for number, run in runs.items() if run.plan.compute == compute}
                Schedule(executor, report).complete(alike)


class Schedule:
    """Reads people only as fast as the executor takes their fits, which bounds memory."""

    def __init__(self, executor: Executor, report: Callable[[Ending], None]) -> None:
        self.executor, self.report = executor, report
        self.sent: dict[int, tuple[Run, Job, Fit]] = {}
        self.open = Counter[Run | Job]()  # how much each still waits for
        self.numbers: dict[Run, int] = {}
        self.errors: dict[Run, Exception] = {}
        self.tickets, self.reused = itertools.count(), Counter[Run]()

    def complete(self, runs: dict[int, Run]) -> None:
        self.numbers = {run: number for number, run in runs.items()}
        with tqdm(total=0, desc="Training", unit="fit", leave=False, disable=None) as self.bar:
            self.done = self.listed = 0
            for index, run in enumerate(runs.values()):
                self._feed(run, later_runs=len(runs) - index - 1)
            while self.sent:
                self._collect()

    def _feed(self, run: Run, later_runs: int) -> None:
        self.open[run] += 1
        jobs = run.jobs()
        for index in itertools.count(1):
            try:
                job = next(jobs)
            except StopIteration:
                break
            except (NeuroStepError, OSError) as error:
                self.errors[run] = error
                break
            decoders = 1 if run.plan.general.scope == POOLED else len(run.cohort.people)
            self.listed += len(job.fits)
            self.bar.total = self.listed + len(job.fits) * (decoders * (later_runs + 1) - index)
            self._send(run, job)
        self._settle(run)

    def _send(self, run: Run, job: Job) -> None:
        self.open.update([run, job])
        for fit in filter(job.needs, job.fits):
            if outcome := run.work.load(job.key(fit)):
                job.receive(fit, outcome)
                self.reused[run] += 1
                self._count()
                continue
            ticket = next(self.tickets)
            self.sent[ticket] = run, job, fit
            self.open[job] += 1
            self.executor.submit(ticket, job.parts[fit.part], fit, self.bar.total - self.done)
            while len(self.sent) >= self.executor.capacity:
                self._collect()
        self._settle(run, job)

    def _collect(self) -> None:
        ticket, outcome = self.executor.next_outcome()
        run, job, fit = self.sent.pop(ticket)
        if not outcome.error:
            run.work.store(job.key(fit), outcome)
        job.receive(fit, outcome)
        self._count()
        self._settle(run, job)

    def _count(self) -> None:
        self.done += 1
        self.bar.update()

    def _settle(self, run: Run, job: Job | None = None) -> None:
        """One thing less to wait for; finish whatever waits for nothing more."""
        self.open[job or run] -= 1
        if self.open[job or run]:
            return
        del self.open[job or run]
        if job:
            run.finish_job(job)
            self._settle(run)
            return
        if self.reused[run]:
            logger.info("Note: %d fits were done before, and were not repeated.", self.reused[run])
        try:
            if run in self.errors:
                raise self.errors[run]
            ending = Ending(self.numbers[run], run.folder.path, run.finish())
        except (NeuroStepError, OSError) as error:
            run.folder.abandon()
            ending = Ending(self.numbers[run], error=error)
        with tqdm.external_write_mode():
            self.report(ending)
