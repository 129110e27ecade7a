"""Tables that lie beside a recording: its events, and its channels' types."""

import re
from pathlib import Path

import numpy as np

from neurostep.data.formats.clocks import onsets_on_clock
from neurostep.data.formats.contents import Contents, add_marker
from neurostep.data.formats.options import ReadOptions
from neurostep.data.formats.table import TIME_UNITS, Table, read_table
from neurostep.data.formats.text import read_text
from neurostep.data.recording import Event
from neurostep.runtime.channels import standard_names
from neurostep.runtime.errors import NeuroStepError, listing

_ONSET_COLUMNS = ("onset", "onsets", "time", "timestamp", "start")
_SAMPLE_COLUMNS = ("sample", "samples", "onset_sample", "sample_index")
_LABEL_COLUMNS = (
    "trial_type", "label", "class", "event", "description", "marker", "condition", "type", "code",
    "event_id", "value",
)  # fmt: skip
_MOST_PHASES = 8
_MILLISECONDS = re.compile(r'"onset"\s*:\s*\{[^}]*"units"\s*:\s*"(ms|millisec)', re.IGNORECASE)
_GARBLED = re.compile(r"[\x80-\xff]{3}|Ã[\x80-\xbf]")  # another code page, read as Windows-1252
_BIDS_TYPES = {"EEG": "eeg", "EOG": "eog", "HEOG": "eog", "VEOG": "eog", "TRIG": "stim"}


def beside(path: Path, role: str) -> list[Path]:
    """Tables named after the recording: `run1_events.tsv`, `run1.events.csv`, or as in BIDS."""
    stem = path.name.removesuffix(".gz").rpartition(".")[0]
    stems = dict.fromkeys([stem, stem.removesuffix("_eeg")])
    names = (
        f"{stem}{joint}{role}.{ending}"
        for stem in stems
        for joint in "_-."
        for ending in ("tsv", "csv", "txt")
    )
    return [table for name in names if (table := path.with_name(name)).is_file()]


def events_path(path: Path, options: ReadOptions) -> Path | None:
    option = options.option("events_file", "FILE")
    if options.events_file:
        table = Path(options.events_file).expanduser()
        if not table.is_file():
            raise NeuroStepError(f"The events table {table} does not exist. Correct {option}.")
        return table
    found = beside(path, "events")
    if len(found) > 1:
        raise NeuroStepError(
            f"{path} has several events tables ({listing(table.name for table in found)}). "
            f"Keep one, or choose with {option}."
        )
    return found[0] if found else None


def stated_types(path: Path, options: ReadOptions) -> dict[str, str]:
    """Channel name to eeg, eog, bad, stim or other, from a BIDS channels table."""
    for file in beside(path, "channels")[:1]:
        table = read_table(file, ReadOptions(encoding=options.encoding, decimal="point"))
        name, kind, status = (table.find(key) for key in ("name", "type", "status"))
        if name is None or kind is None:
            continue
        types = np.array([_BIDS_TYPES.get(t.upper(), "other") for t in table.texts(kind)], object)
        if status is not None:
            is_bad = np.array([text.casefold() == "bad" for text in table.texts(status)], bool)
            types[is_bad & (types == "eeg")] = "bad"
        return dict(zip(standard_names(list(table.texts(name))), types, strict=True))
    return {}


def _labels(table: Table, options: ReadOptions) -> np.ndarray:
    column = table.find(*([options.events_column] if options.events_column else _LABEL_COLUMNS))
    if column is None:
        raise NeuroStepError(
            f"{table.path} has no column of event labels (it has {listing(table.names)}). "
            f"Name it with {options.option('events_column', 'NAME')}."
        )
    labels, value = table.texts(column), table.find("value")
    if options.events_column or value is None or value == column:
        return labels
    # Where one trial type has several marker values, they are its phases: `1/2`, not `1`.
    values = table.texts(value)
    phases = max((len(set(values[labels == label])) for label in set(labels) - {""}), default=0)
    combined = labels + "/" + values if 1 < phases <= _MOST_PHASES else labels
    return np.where(labels == "", values, combined)


def _onset_unit(table: Table, column: int, options: ReadOptions) -> str | None:
    if options.events_unit not in (None, "clock"):
        return options.events_unit
    if column == table.find(*_SAMPLE_COLUMNS):
        return "samples"
    sidecar = table.path.with_suffix(".json")
    # Searched, not parsed: published side files are not always valid JSON.
    if sidecar.is_file() and _MILLISECONDS.search(read_text(sidecar, options)):
        return "ms"
    return "ms" if TIME_UNITS.get(table.units[column].casefold()) == 1e-3 else None


def table_events(
    path: Path, contents: Contents, rate: float, options: ReadOptions
) -> list[Event] | None:
    """The events in the recording's table, or None if it has none."""
    file = events_path(path, options)
    if file is None:
        return None
    table = read_table(file, options)
    column, lengths = table.find(*_ONSET_COLUMNS, *_SAMPLE_COLUMNS), table.find("duration")
    if column is None:
        raise NeuroStepError(
            f"{file} has no column of onsets. Give it a header with `onset` (seconds) or "
            "`sample`, and `label`."
        )
    labels, unit = _labels(table, options), _onset_unit(table, column, options)
    scale = {"ms": 1e-3, "samples": 1 / rate}.get(unit or "s", 1.0)
    onsets = table.numbers(column) * scale
    durations = np.zeros(len(onsets))
    if lengths is not None:
        own_scale = TIME_UNITS.get(table.units[lengths].casefold(), scale)
        durations = np.nan_to_num(table.numbers(lengths)) * own_scale
    if contents.clock is not None and (unit != "samples" or contents.first_sample):
        onsets = _on_signal(onsets, unit or "s", contents.clock, rate, file, options)
    seconds = contents.values.shape[1] / rate
    if (onsets > seconds + 1).any():
        raise NeuroStepError(
            f"{file} has an event at {np.nanmax(onsets):g} s, but the recording ends at "
            f"{seconds:g} s. If the recording is not truncated, give the onsets' unit: "
            f"{options.option('events_unit', 'ms')} or {options.option('events_unit', 'samples')}."
        )
    if not options.encoding and any(map(_GARBLED.search, set(labels))):
        contents.notes.append(
            f"The labels in {file.name} look garbled. Save it as UTF-8, or name its code page, "
            f"as in {options.option('encoding', 'cp1251')}."
        )
    usable = np.isfinite(onsets) & (labels != "")
    if not usable.all():
        contents.notes.append(
            f"{(~usable).sum()} rows of {file.name} lack a label or a recorded onset."
        )
    rows = zip(onsets[usable].tolist(), durations[usable].tolist(), labels[usable], strict=True)
    contents.events = []
    for row in rows:
        add_marker(contents, Event(*row), rate)
    return contents.events


def _on_signal(
    onsets: np.ndarray, unit: str, clock: np.ndarray, rate: float, file: Path, options: ReadOptions
) -> np.ndarray:
    """Onsets count from the first sample, or stand on the recording's own clock."""
    if not np.isfinite(onsets).any():
        return onsets
    earliest, latest = np.nanmin(onsets), np.nanmax(onsets)
    fits_clock = clock[0] - 1 / rate <= earliest and latest <= clock[-1]
    fits_start = latest <= clock[-1] - clock[0] + 1
    if not options.events_unit and fits_clock and fits_start and abs(clock[0]) > 1.5 / rate:
        raise NeuroStepError(
            f"The recording's clock starts at {clock[0]:g} s, and the onsets in {file} could be "
            f"on it or count from the first sample. Say which: "
            f"{options.option('events_unit', 'clock')} or {options.option('events_unit', unit)}."
        )
    if options.events_unit == "clock" or (fits_clock and not fits_start):
        return onsets_on_clock(onsets, clock, rate)
    return onsets_on_clock(onsets + clock[0], clock, rate) if fits_start else onsets
