"""Text with a column per channel: plain CSV or TSV, and the OpenBCI GUI's own."""

import re

import numpy as np

from neurostep.data.formats.assembly import settle_rate
from neurostep.data.formats.clocks import JUMP_SECONDS, clock_jumps, lost_after, rate_of, refined
from neurostep.data.formats.contents import Contents
from neurostep.data.formats.kinds import is_trigger_name, trigger_events
from neurostep.data.formats.options import MAX_CHANNELS, ReadOptions
from neurostep.data.formats.table import TIME_UNITS, Table, column_key
from neurostep.runtime.errors import NeuroStepError, listing

_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|^\W*rate|\bsrate|\bsfreq|\bfs)"
    r"\W+(?:hz\W+)?(\d+(?:[.,]\d+)?) *(k?)",
    re.IGNORECASE | re.MULTILINE,
)
_TIME_COLUMNS = ("time", "times", "timestamp", "timestamps", "datetime", "t", "seconds", "sec")
_TRIAL_COLUMNS = ("epoch", "trial", "trial_number", "trial_id")
_FEWEST_LOST_ROWS = 3  # fewer empty rows than this are a spreadsheet's spacing
_DRIFT = 0.02  # of a computer's clock against the amplifier's
_INDEX_COLUMNS = ("index", "sample", "samples", "sampleindex", "samplenumber", "row", "unnamed0")
_EEG_RATES = (32, 25000)  # Hz; under a thousandfold, so that seconds and milliseconds never tie


def _stated_rate(table: Table) -> float | None:
    match = _STATED_RATE.search("\n".join(table.preamble))
    return float(match[1].replace(",", ".")) * (1000 if match[2] else 1) if match else None


def _clock(table: Table, column: int | None, known_rate: float | None) -> np.ndarray | None:
    """The time column in seconds, if its unit is stated or only one unit is possible."""
    if column is None:
        return None
    is_numeric = table.is_numeric(column)
    times = table.numbers(column) if is_numeric else table.times_of_day(column)
    known = np.flatnonzero(np.isfinite(times))
    if len(known) < 2:
        return None
    times = np.interp(np.arange(len(times)), known, times[known])
    if unit := TIME_UNITS.get(table.units[column].casefold()) if is_numeric else 1.0:
        return refined(times * unit)
    steps = np.diff(times)
    if not (steps > 0).any() or (np.median(steps) == 1 and known_rate != 1000):
        return None  # a counter
    for unit in (1.0, 1e-3):
        if _EEG_RATES[0] <= (rate_of(times * unit) or 0) <= _EEG_RATES[1]:
            return refined(times * unit)
    return None


def _rate(table: Table, clock: np.ndarray | None, options: ReadOptions) -> float:
    stated, given = _stated_rate(table), options.sampling_rate
    clocked = None if clock is None else rate_of(clock)
    if clocked and given and abs(clocked / given - 1) < _DRIFT:
        return given
    if clocked and stated and not given and abs(clocked / stated - 1) >= _DRIFT:
        raise NeuroStepError(
            f"{table.path} says {stated:g} Hz, but its times advance at {clocked:g} Hz. "
            f"Give the true rate with {options.option('sampling_rate')}."
        )
    return settle_rate(stated or clocked, table.path, options)


def _signal_columns(table: Table, time: int | None, trial: int | None) -> list[int]:
    if len(table.names) > MAX_CHANNELS:
        raise NeuroStepError(
            f"{table.path} has {len(table.names)} columns, over the limit of {MAX_CHANNELS} "
            "channels. Save it with a column per channel and a row per sample."
        )
    columns = [
        column
        for column, name in enumerate(table.names)
        if column not in (time, trial) and column_key(name) not in _INDEX_COLUMNS
        if (name or not any(table.names)) and table.is_numeric(column)
    ]
    if not columns:
        raise NeuroStepError(
            f"{table.path} holds no usable EEG: it has no column of numbers. "
            "Save it with a column per channel and a row per sample."
        )
    table.require_width(
        1 + max((c for c in columns if not is_trigger_name(table.names[c])), default=0)
    )
    return columns


def read_columns(table: Table, options: ReadOptions) -> Contents:
    time = table.find(*_TIME_COLUMNS)
    trial = table.find(*(n for n in _TRIAL_COLUMNS if n != (options.trigger or "").casefold()))
    columns = _signal_columns(table, time, trial)
    clock = _clock(table, time, _stated_rate(table) or options.sampling_rate)
    rate, notes = _rate(table, clock, options), []
    if clock is None:
        lost = np.where(table.empty_after >= _FEWEST_LOST_ROWS, table.empty_after, 0)
        if skipped := table.empty_after.sum() - lost.sum():
            notes.append(f"{skipped} empty rows were skipped. If they are lost samples, write NaN.")
    else:
        lost = lost_after(clock, rate)
    rows = np.repeat(np.arange(len(lost)), lost + 1)  # a lost sample points to the row before it
    is_held = np.diff(rows, prepend=-1) > 0
    values = np.full((len(columns), len(rows)), np.nan)
    for channel, column in zip(values, columns, strict=True):
        channel[is_held] = table.numbers(column)
    contents = Contents(
        values=values,
        labels=[table.names[column] for column in columns] if any(table.names) else None,
        units=[table.units[column] for column in columns],
        sampling_rate=rate,
        notes=notes,
    )
    restarts = np.zeros(len(rows) - 1, bool)
    if clock is not None:
        contents.clock = np.interp(np.arange(len(rows)), np.flatnonzero(is_held), clock)
        restarts |= np.diff(contents.clock) < -JUMP_SECONDS
    if trial is not None:
        numbers = table.texts(trial)[rows]
        restarts |= numbers[1:] != numbers[:-1]
    contents.restarts = (np.flatnonzero(restarts) + 1).tolist()
    others = [c for c, name in enumerate(table.names) if name and c not in columns]
    contents.ignored = [table.names[column] for column in others]
    if (marks := _event_column(table, others, options)) is not None:
        name = table.names[marks]
        contents.events = trigger_events(table.texts(marks)[rows], rate, name, contents.restarts)
        contents.ignored[others.index(marks)] = options.trigger or name
    return contents


def _event_column(table: Table, columns: list[int], options: ReadOptions) -> int | None:
    """Which of these columns of text holds events."""
    chosen = [
        column
        for column in columns
        if (options.trigger and column_key(table.names[column]) == column_key(options.trigger))
        or (not options.trigger and is_trigger_name(table.names[column]))
        if table.texts(column).any()
    ]
    if len(chosen) > 1:
        raise NeuroStepError(
            f"{table.path} has events in {listing(table.names[column] for column in chosen)}. "
            f"Choose one with {options.option('trigger', table.names[chosen[0]])}."
        )
    return chosen[0] if chosen else None


def is_openbci(table: Table) -> bool:
    return any("openbci raw" in line.casefold() for line in table.preamble)


def read_openbci(table: Table, options: ReadOptions) -> Contents:
    """A sample index, then the channels in microvolts, then sensors, a clock and markers."""
    columns = [c for c, name in enumerate(table.names) if column_key(name).startswith("exg")]
    stated = re.search(r"number of channels\W+(\d+)", "\n".join(table.preamble), re.IGNORECASE)
    if not columns and stated:  # before version 5 the columns had no names
        columns = list(range(1, min(1 + int(stated[1]), len(table.names))))
    if not columns:
        raise NeuroStepError(f"{table.path} has no EXG columns. Export it from the GUI again.")
    table.require_width(columns[-1] + 1)
    rate = settle_rate(_stated_rate(table), table.path, options)
    contents = Contents(
        values=np.stack([table.numbers(column) for column in columns]),
        labels=[table.names[column] for column in columns] if any(table.names) else None,
        units=["uV"] * len(columns),
        types=["eeg"] * len(columns),
        sampling_rate=rate,
    )
    if (clock := _clock(table, table.find("timestamp"), rate)) is not None:
        # The dongle delivers packets in bursts, so only a long pause is a gap.
        contents.gaps = [(jump, jump) for jump in clock_jumps(clock, rate, 1.0).tolist()]
    marker = table.find(options.trigger) if options.trigger else table.find("marker channel")
    if marker is not None:
        contents.events = trigger_events(table.numbers(marker), rate)
        contents.ignored = [options.trigger or table.names[marker]]
    return contents
