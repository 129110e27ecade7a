"""What a reader found in a file, before names, units and events are settled."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from neurostep.data.recording import Event

JUMP_SECONDS = 0.25  # a clock that steps by more than this, and by several samples, has jumped


@dataclass(eq=False)
class Contents:
    values: np.ndarray  # [channels, samples], as the file has them
    labels: Sequence[str] | None = None
    units: Sequence[str] | None = None  # per channel; "" where the file does not say
    types: Sequence[str] | None = None  # per channel: eeg, feature, eog, bad, stim, other or ""
    sampling_rate: float | None = None
    events: list[Event] = field(default_factory=list)
    gaps: list[tuple[int, int]] = field(default_factory=list)
    clock: np.ndarray | None = None  # the time of each sample in seconds, if the file has one
    ignored: list[str] = field(default_factory=list)
    simulated: bool = False
    notes: list[str] = field(default_factory=list)


def joined_trials(
    trials: Sequence[np.ndarray] | np.ndarray, labels: Sequence[str], rate: float, cue: float = 0
) -> Contents:
    """Ready-cut `[channels, samples]` trials end to end, with an event `cue` seconds into each."""
    edges = np.cumsum([0, *(trial.shape[1] for trial in trials)])
    events = [
        Event(first / rate + cue, (end - first) / rate - cue, label)
        for first, end, label in zip(edges[:-1], edges[1:], labels, strict=True)
    ]
    gaps = [(int(edge), int(edge)) for edge in edges[1:-1]]
    return Contents(np.concatenate(trials, axis=1), sampling_rate=rate, events=events, gaps=gaps)


def clock_jumps(clock: np.ndarray, rate: float, tolerance: float = JUMP_SECONDS) -> np.ndarray:
    """The samples that follow a jump, forwards or back, of the clock (seconds)."""
    return np.flatnonzero(np.abs(np.diff(clock) - 1 / rate) > max(tolerance, 3 / rate)) + 1


def onsets_on_clock(times: np.ndarray, clock: np.ndarray, rate: float) -> np.ndarray:
    """Clock `times` as seconds of signal; NaN for those at which nothing was being recorded."""
    after = np.searchsorted(np.maximum.accumulate(clock), times).clip(0, len(clock) - 1)
    before = (after - 1).clip(0)
    nearest = np.where(np.abs(clock[before] - times) < np.abs(clock[after] - times), before, after)
    recorded = np.abs(clock[nearest] - times) <= max(JUMP_SECONDS, 1 / rate)
    return np.where(recorded, nearest / rate, np.nan)


def label_of(code: object) -> str:
    """An event code as text: 1.0 is `1`."""
    if isinstance(code, float | np.floating) and float(code).is_integer():
        return str(int(code))
    return str(code).strip()
