"""EDF, EDF+ and BDF. The header is checked here, because MNE guesses where it is wrong."""

from dataclasses import dataclass
from pathlib import Path

import edfio
import mne

from neurostep.data.formats.contents import Contents
from neurostep.data.formats.options import ReadOptions, check_size, truncated
from neurostep.data.formats.through_mne import file_gains, raw_contents, watching_mne
from neurostep.runtime.errors import NeuroStepError

_BLOCK = 256  # bytes of the fixed header, and of the header of each signal


@dataclass
class _Header:
    is_bdf: bool
    is_interrupted: bool
    labels: list[str]
    units: list[str]
    record_samples: list[int]


def _text(field: bytes) -> str:
    field = field.replace(b"\x83\xca", b"u").strip(b"\0 ")  # the micro sign of Shift JIS
    try:
        return field.decode()
    except UnicodeDecodeError:
        return field.decode("latin-1")


def _read_header(path: Path) -> _Header:
    size = path.stat().st_size
    with path.open("rb") as file:
        fixed = file.read(_BLOCK)
        if len(fixed) < _BLOCK:
            raise truncated(path, "it ends inside its header")
        records, count = int(_text(fixed[236:244])), int(_text(fixed[252:256]))
        check_size(path, count, 0)
        signals = file.read(_BLOCK * count)
    if len(signals) < _BLOCK * count:
        raise truncated(path, "it ends inside its header")

    def fields(offset: int, width: int) -> list[str]:
        return [_text(signals[offset * count + i * width :][:width]) for i in range(count)]

    is_bdf, lengths = fixed[0] == 0xFF, [int(length) for length in fields(216, 8)]
    held = (size - _BLOCK * (count + 1)) // (sum(lengths) * (3 if is_bdf else 2))
    if held < records:  # -1 stands for a recording that was never closed
        raise truncated(path, f"its header claims {records} records, but it holds {held}")
    labels, units = fields(0, 16), fields(96, 8)
    data = [i for i in range(count) if labels[i] not in ("EDF Annotations", "BDF Annotations")]
    if not data:
        raise NeuroStepError(f"{path} holds no usable EEG, only annotations. Choose another file.")
    return _Header(
        is_bdf=is_bdf,
        is_interrupted=fixed[195:197] == b"+D",
        labels=[labels[i] for i in data],
        units=[units[i] for i in data],
        record_samples=[lengths[i] for i in data],
    )


def read_edf(path: Path, options: ReadOptions) -> Contents:
    header = _read_header(path)
    if path.suffix.casefold() != (ending := ".bdf" if header.is_bdf else ".edf"):
        raise NeuroStepError(f"{path} has the wrong ending for its format. Rename it to {ending}.")
    read, read_records = (
        (mne.io.read_raw_bdf, edfio.read_bdf)
        if header.is_bdf
        else (mne.io.read_raw_edf, edfio.read_edf)
    )
    if header.is_interrupted and not read_records(path).is_continuous:
        raise NeuroStepError(
            f"{path} is an EDF+D with pauses, across which its events would shift. "
            "Export each continuous part as a file of its own."
        )
    is_mixed = len(set(header.record_samples)) > 1
    with watching_mne(path):
        raw = read(path, encoding="latin-1")
        if is_mixed:  # read in blocks, the slower channels would be resampled piece by piece
            check_size(path, len(raw.ch_names), int(raw.n_times))
            raw.load_data()
        contents = raw_contents(raw, path, file_gains(raw))
    contents.labels, contents.units = header.labels, header.units
    contents.events = [
        event._replace(label=_text(event.label.encode("latin-1"))) for event in contents.events
    ]
    if is_mixed:
        contents.notes.append("Its channels have different rates; all were raised to the highest.")
    if header.is_bdf and "Status" in header.labels:
        # Above the sixteen trigger lines BioSemi keeps the amplifier's own state.
        contents.values[header.labels.index("Status")] %= 2**16
    return contents
