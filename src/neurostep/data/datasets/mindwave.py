"""A MindWave's band powers, a row a second, in the design of Moreno-Castelblanco et al. 2025."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from neurostep.data.datasets.base import Cue, Cued, FileDataset, cues_from_events
from neurostep.data.datasets.folders import find_recordings, runs_by_person
from neurostep.data.recording import Recording

_TARGETS = {"0": "rest", "1": "imagery", "2": "motion"}


@dataclass(kw_only=True)
class Mindwave(FileDataset):
    pattern: str | None = None
    window_rows: Annotated[int, Field(ge=2)] = 5
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None

    stream = "bands"
    events_remedy = "It needs a column `target` with 0 (rest), 1 (imagery) and 2 (motion)."

    @property
    def classes(self) -> tuple[str, ...]:
        return tuple(_TARGETS.values())

    def imagery_seconds(self) -> float:
        return float(self.window_rows)

    def event_classes(self, run: str) -> Mapping[str, str]:
        return _TARGETS | {name: name for name in self.classes}

    def find_runs(self) -> dict[str, dict[str, Path]]:
        return runs_by_person(self.folder, find_recordings(self, self.pattern))

    def cued(self, recording: Recording, run: str) -> Cued:
        """Each block is a run of its own, tiled by windows that do not overlap."""
        lengths = {event.onset: event.duration for event in recording.events if event.duration}
        blocks = cues_from_events(recording, self.event_classes(run), run)
        return recording, [
            Cue(block.onset + row, block.label, f"{run}/{number}")
            for number, block in enumerate(blocks, 1)
            for row in range(
                0, round(lengths[block.onset]) - self.window_rows + 1, self.window_rows
            )
        ]
