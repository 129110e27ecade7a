"""Text with a column per channel: plain CSV or TSV, and the OpenBCI GUI's own."""

import re

import numpy as np

from neurostep.data.formats.assembly import settle_rate
from neurostep.data.formats.contents import Contents, clock_jumps
from neurostep.data.formats.kinds import is_trigger_name, trigger_events
from neurostep.data.formats.options import MAX_CHANNELS, ReadOptions
from neurostep.data.formats.table import TIME_UNITS, Table, column_key
from neurostep.runtime.errors import NeuroStepError, listing

_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bs?rate|\bsfreq|\bfs)\W+(?:hz\W+)?(\d+(?:[.,]\d+)?) *(k?)",
    re.IGNORECASE,
)
_INDEX_COLUMNS = ("index", "sample", "samples", "sampleindex", "samplenumber", "row", "unnamed0")
_EEG_RATES = (32, 25000)  # Hz; under a thousandfold, so that seconds and milliseconds never tie


def _stated_rate(table: Table) -> float | None:
    match = _STATED_RATE.search("\n".join(table.preamble))
    return float(match[1].replace(",", ".")) * (1000 if match[2] else 1) if match else None


def _rate_of(clock: np.ndarray) -> float | None:
    """From the mean step between jumps, so that rounded times still give the true rate."""
    steps = np.diff(clock)
    rising = steps[steps > 0]
    if not len(rising):
        return None
    regular = np.delete(steps, clock_jumps(clock, 1 / np.median(rising)) - 1)
    rate = float(len(regular) / regular.sum())
    return float(round(rate)) if abs(rate - round(rate)) < 1e-3 * rate else rate


def _clock(table: Table, column: int | None, known_rate: float | None) -> np.ndarray | None:
    """The time column in seconds, if its unit is stated or only one unit is possible."""
    if column is None or not table.is_numeric(column):
        return None
    times = table.numbers(column)
    known = np.flatnonzero(np.isfinite(times))
    times = np.interp(np.arange(len(times)), known, times[known])
    if unit := TIME_UNITS.get(table.units[column].casefold()):
        return times * unit
    steps = np.diff(times)
    if not (steps > 0).any() or (np.median(steps) == 1 and known_rate != 1000):
        return None  # a counter
    for unit in (1.0, 1e-3):
        rate = _rate_of(times * unit) or 0
        if _EEG_RATES[0] <= rate <= _EEG_RATES[1]:
            return times * unit
    return None


def read_columns(table: Table, options: ReadOptions) -> Contents:
    if len(table.names) > MAX_CHANNELS:
        raise NeuroStepError(
            f"{table.path} has {len(table.names)} columns, over the limit of {MAX_CHANNELS} "
            "channels. Save it with a column per channel and a row per sample."
        )
    time = table.find("time", "times", "timestamp", "timestamps", "t", "seconds", "sec")
    has_header = any(table.names)
    columns = [
        column
        for column, name in enumerate(table.names)
        if column != time and column_key(name) not in _INDEX_COLUMNS and table.is_numeric(column)
        if name or not has_header
    ]
    if not columns:
        raise NeuroStepError(
            f"{table.path} holds no usable EEG: it has no column of numbers. "
            "Save it with a column per channel and a row per sample."
        )
    table.require_width(
        1 + max((c for c in columns if not is_trigger_name(table.names[c])), default=0)
    )
    stated = _stated_rate(table)
    clock = _clock(table, time, stated or options.sampling_rate)
    clocked = None if clock is None else _rate_of(clock)
    if clocked and options.sampling_rate and abs(clocked / options.sampling_rate - 1) < 0.02:
        clocked = None  # a computer's clock drifts against the amplifier's
    rate = settle_rate(stated or clocked, table.path, options)
    contents = Contents(
        values=np.stack([table.numbers(column) for column in columns]),
        labels=[table.names[column] for column in columns] if has_header else None,
        units=[table.units[column] for column in columns],
        sampling_rate=rate,
        clock=clock,
    )
    others = [c for c, name in enumerate(table.names) if name and c not in columns]
    contents.ignored = [table.names[column] for column in others]
    _add_text_events(contents, table, others, options)
    return contents


def _add_text_events(
    contents: Contents, table: Table, columns: list[int], options: ReadOptions
) -> None:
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
    for column in chosen:
        assert contents.sampling_rate is not None
        name = table.names[column]
        contents.events = trigger_events(table.texts(column), contents.sampling_rate, name)
        contents.ignored[contents.ignored.index(name)] = options.trigger or name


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
