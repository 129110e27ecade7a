"""One person's recordings, named one by one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from neurostep.data.datasets.labelled import LabelledDataset
from neurostep.data.datasets.physionet import TASKS, run_events
from neurostep.data.formats.reading import main_file
from neurostep.runtime.errors import NeuroStepError


@dataclass(kw_only=True)
class Listed(LabelledDataset):
    paths: list[str] = field(default_factory=list)
    person: str = "person"
    physionet_task: str | None = None  # whose events mean what the number in a file's name says

    def find_runs(self) -> dict[str, dict[str, Path]]:
        files = [main_file(Path(path).expanduser()) for path in self.paths]
        if len({file.resolve() for file in files}) < len(files):
            raise NeuroStepError("A recording is named twice. Name each once.")
        is_distinct = len({file.stem for file in files}) == len(files)
        names = (
            file.stem if is_distinct else f"{n}-{file.stem}" for n, file in enumerate(files, 1)
        )
        return {self.person: dict(zip(names, files, strict=True))}

    @property
    def classes(self) -> tuple[str, ...]:
        runs = self.runs_of[self.person]
        found = [name for run in runs for name in self.event_classes(run).values()]
        return tuple(dict.fromkeys(found))

    def event_classes(self, run: str) -> Mapping[str, str]:
        if self.physionet_task not in TASKS:
            return self.event_map
        return run_events(str(self.physionet_task), self.runs_of[self.person][run])
