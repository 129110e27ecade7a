"""What a column of times says about a recording: its rate, its pauses and its lost samples."""

import numpy as np

JUMP_SECONDS = 0.25  # a clock that steps by more than this, and by several samples, has jumped
_MOST_LOST = 0.2  # with a larger share "lost", the clock stamps packets, not samples
_NEIGHBOURS = 16  # samples within which a clock that was only late catches up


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


def refined(clock: np.ndarray) -> np.ndarray:
    """A time for each sample, where the clock ticks so slowly that a tick looks like a jump."""
    firsts = np.flatnonzero(np.diff(clock, prepend=np.nan) != 0)
    sizes, ticks = np.diff(firsts, append=len(clock)), np.diff(clock[firsts])
    if len(firsts) < 3 or np.median(sizes) < 2 or np.median(ticks) < JUMP_SECONDS / 2:
        return clock
    size = np.median(sizes[1:-1])
    place = np.arange(len(clock), dtype=np.float64) - np.repeat(firsts, sizes)
    place[: sizes[0]] += size - sizes[0]  # the recording began in the middle of a tick
    return clock + place * np.median(ticks) / size


def _dropouts(clock: np.ndarray) -> np.ndarray:
    """The steps in which a clock that stamps every sample skips some, and never catches up."""
    steps = np.diff(clock)
    usual = np.median(steps)
    if usual <= 0 or np.mean(steps == 0) > 0.01:
        return np.empty(0, int)
    is_rounded = np.allclose(steps * 1e3, np.round(steps * 1e3), rtol=0, atol=1e-3)
    longest = usual + max(0.75 * usual, 1.5e-3 * is_rounded)
    late = np.flatnonzero((steps > longest) & (steps - usual <= max(JUMP_SECONDS, 3 * usual)))
    if steps[late].sum() > _MOST_LOST * usual * len(steps):
        return np.empty(0, int)
    late = late[late < len(steps) - _NEIGHBOURS]
    lag = clock / np.delete(steps, late).mean() - np.arange(len(clock))
    near = np.arange(_NEIGHBOURS)
    before = lag.take(late[:, None] - near, mode="clip").min(axis=1)
    after = lag.take(late[:, None] + 1 + near, mode="clip").min(axis=1)
    return late[after - before > 0.75]


def rate_of(clock: np.ndarray) -> float | None:
    """From a line through the regular steps, so that rounded times still give the true rate."""
    steps = np.diff(clock)
    rising = steps[steps > 0]
    if not len(rising):
        return None
    irregular = np.r_[clock_jumps(clock, 1 / np.median(rising)) - 1, _dropouts(clock)]
    regular = np.delete(steps, irregular)
    elapsed = np.r_[0, regular.cumsum()]
    rate = float(1 / np.polyfit(np.arange(len(elapsed)), elapsed, 1)[0])
    return float(round(rate)) if abs(rate - round(rate)) < 1e-3 * rate else rate


def lost_after(clock: np.ndarray, rate: float) -> np.ndarray:
    """For each sample, how many were lost after it. Longer pauses are jumps, not losses."""
    lost, late = np.zeros(len(clock), int), _dropouts(clock)
    lost[late] = np.round(np.diff(clock)[late] * rate).clip(min=1) - 1
    return lost
