"""What a lab's own data sets share: read options, and a map from events to classes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from pydantic import PositiveFloat

from neurostep.data.datasets.base import FileDataset
from neurostep.data.formats.kinds import SHORTEST_TRIAL
from neurostep.data.formats.options import ReadOptions
from neurostep.data.recording import Event, labels_called
from neurostep.runtime.errors import NeuroStepError, listing

EventMap = dict[str | int, str | int] | list[str | int] | str


def parse_event_map(events: EventMap) -> dict[str, str]:
    """From `T1:left,T2:right`, a dict, or names alone, which are then the classes."""
    if isinstance(events, dict):
        pairs = [(str(event), str(label)) for event, label in events.items()]
    else:
        items = events.strip("{}[]").split(",") if isinstance(events, str) else map(str, events)
        pairs = [
            (event, label) if colon else (label, label)
            for event, colon, label in (item.rpartition(":") for item in items)
        ]
    classes = {event.strip(" '\""): label.strip(" '\"") for event, label in pairs}
    if len(set(classes.values())) < 2 or "" in (*classes, *classes.values()):
        raise NeuroStepError(
            f"dataset.events={events} does not name two classes. "
            "Write it as dataset.events=T1:left,T2:right."
        )
    return classes


@dataclass(kw_only=True)
class LabelledDataset(FileDataset, ReadOptions):
    events: EventMap | None = None
    trial_seconds: PositiveFloat | None = None

    events_remedy = "Map them to classes, as in dataset.events=T1:left,T2:right."

    @cached_property
    def first_events(self) -> tuple[Event, ...]:
        """Those of the first person's first recording that has any."""
        paths = self.runs_of[self.people()[0]].values()
        return next((found for path in paths if (found := self.read(self.fetch(path)).events)), ())

    @cached_property
    def event_map(self) -> dict[str, str]:
        if self.events is not None:
            return parse_event_map(self.events)
        labels = list(dict.fromkeys(event.label for event in self.first_events))
        if not labels:
            raise NeuroStepError(
                f"The recordings in {self.folder} have no events. Name the channel that holds "
                "them (dataset.trigger=NAME), or put NAME_events.tsv beside each file."
            )
        example = ",".join(f"{e}:{c}" for e, c in zip(labels[-2:], ("left", "right"), strict=False))
        raise NeuroStepError(
            f"The recordings have the events {listing(sorted(labels))}. Say which start a trial "
            f"of which class, as in 'dataset.events={example}'."
        )

    @property
    def classes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.event_map.values()))

    def event_classes(self, run: str) -> Mapping[str, str]:
        return self.event_map

    def imagery_seconds(self) -> float | None:
        if self.trial_seconds:
            return self.trial_seconds
        labels = {event.label for event in self.first_events}
        used = {label for name in self.event_map for label in labels_called(name, labels)}
        lengths = sorted(event.duration for event in self.first_events if event.label in used)
        # Nearly the shortest: the recording's end may have cut the last trial short.
        seconds = lengths[len(lengths) // 5] if lengths else 0
        return seconds if seconds >= SHORTEST_TRIAL else None
