"""Runs as they end: their scores, then their comparison, then what went wrong."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

from neurostep.cli.common import note
from neurostep.cli.compare import compare_runs
from neurostep.cli.scores import print_scores
from neurostep.run_layout import RunLayout
from neurostep.runtime.errors import NeuroStepError, listing

if TYPE_CHECKING:
    from neurostep.training.schedule import Ending


class Endings:
    def __init__(self, titles: list[str | None]) -> None:
        self.titles = titles
        self.finished: dict[int, Path] = {}
        self.failures: list[Exception] = []

    def report(self, ending: "Ending") -> None:
        if title := self.titles[ending.number]:
            print(f"\nRun {ending.number}: {title}")
        if ending.error:
            self.failures.append(ending.error)
        if ending.folder and ending.metrics:
            self.finished[ending.number] = folder = ending.folder
            print_scores(ending.metrics)
            layout = RunLayout(folder)
            print(f"Report: {layout.report_path}\nDecoders: {layout.models_path}")
            if failed := ending.metrics["failed"]:
                person, reason = next(iter(failed.items()))
                more = f" The report gives the reasons for {listing(failed)}." * (len(failed) > 1)
                text = f"{person} failed and is not in these results: {reason}{more}"
                self.failures.append(NeuroStepError(text))
        sys.stdout.flush()

    def conclude(self, share_a_folder: bool) -> None:
        folders = [folder for _, folder in sorted(self.finished.items())]
        if len(folders) > 1:
            try:
                compare_runs(folders, folders[0].parent if share_a_folder else None)
            except NeuroStepError as error:  # the runs themselves are good
                note([f"No comparison was made. {error}"])
        sys.stdout.flush()
        if len(self.failures) > 1:
            reasons = " ".join(dict.fromkeys(map(str, self.failures)))
            raise NeuroStepError(f"{len(self.failures)} of the runs failed. {reasons}")
        if self.failures:
            raise self.failures[0]
