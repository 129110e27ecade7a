"""XDF, as LabRecorder writes it: one EEG stream, and markers on the same clock."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from neurostep.data.formats.clocks import JUMP_SECONDS, onsets_on_clock
from neurostep.data.formats.contents import Contents, label_of
from neurostep.data.formats.options import ReadOptions, check_size, truncated
from neurostep.data.recording import Event
from neurostep.runtime.errors import NeuroStepError, listing

Stream = dict[str, Any]
_RATE_TOLERANCE = 0.02
_TYPES = {"": "", "eeg": "eeg", "eog": "eog", "stim": "stim", "trigger": "stim", "marker": "stim"}


def _check_chunks(path: Path) -> None:
    """pyxdf skips a cut chunk with only a line in its log."""
    size = path.stat().st_size
    check_size(path, 1, size // 4)
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise ValueError("it does not begin with XDF:")
        while width := file.read(1):
            length = int.from_bytes(file.read(width[0]), "little")
            if width[0] not in (1, 4, 8) or file.tell() + length > size:
                raise truncated(path, "a chunk is damaged or reaches beyond its end")
            file.seek(length, 1)


def _field(node: Any, *keys: str) -> Any:
    """Descend through pyxdf's XML, in which every element is a list; "" where it ends."""
    for key in keys:
        node = (node.get(key) or [""])[0] if isinstance(node, dict) else ""
    return node or ""


def _choose(streams: list[Stream], path: Path, options: ReadOptions) -> Stream:
    signals = [
        stream
        for stream in streams
        if len(stream["time_stamps"]) and float(_field(stream["info"], "nominal_srate")) > 0
        if _field(stream["info"], "channel_format") != "string"
    ]
    key, wanted = ("name", options.stream) if options.stream else ("type", "eeg")
    chosen = [s for s in signals if _field(s["info"], key).casefold() == wanted.casefold()]
    if len(chosen) == 1:
        return chosen[0]
    names = listing(f"'{_field(stream['info'], 'name')}'" for stream in chosen or signals)
    cause = "several EEG streams" if chosen else f"no usable EEG: no stream of {key} {wanted}"
    raise NeuroStepError(
        f"{path} holds {cause}{'' if chosen else ' has samples'}. Signal streams: {names}. "
        f"To read one of them, use {options.option('stream', 'NAME')}."
    )


def _markers(streams: list[Stream]) -> list[tuple[float, str]]:
    return [
        (time, label_of(sample[0]))
        for stream in streams
        if _field(stream["info"], "channel_format") == "string"
        or "marker" in _field(stream["info"], "type").casefold()
        for time, sample in zip(stream["time_stamps"], stream["time_series"], strict=True)
    ]


def read_xdf(path: Path, options: ReadOptions) -> Contents:
    _check_chunks(path)
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    streams, _ = pyxdf.load_xdf(
        path, jitter_break_threshold_seconds=JUMP_SECONDS, jitter_break_threshold_samples=3
    )
    stream = _choose(streams, path, options)
    info, clock = stream["info"], np.asarray(stream["time_stamps"])
    rate = options.sampling_rate or float(_field(info, "nominal_srate"))
    measured = float(info["effective_srate"])
    if len(clock) > 10 * rate and abs(measured / rate - 1) > _RATE_TOLERANCE:
        raise NeuroStepError(
            f"The EEG in {path} should have {rate:g} samples a second but has {measured:.1f}. "
            f"If no samples were lost, give the true rate with {options.option('sampling_rate')}."
        )
    contents = Contents(np.asarray(stream["time_series"]).T, sampling_rate=rate, clock=clock)
    described = _field(info, "desc", "channels")
    channels = described.get("channel", []) if described else []
    if len(channels) == len(contents.values):
        contents.labels = [_field(channel, "label") for channel in channels]
        contents.units = [_field(channel, "unit") for channel in channels]
        contents.types = [_TYPES.get(_field(c, "type").casefold(), "other") for c in channels]
    markers = _markers([other for other in streams if other is not stream])
    if markers and (np.diff(clock) < -JUMP_SECONDS).any():
        raise NeuroStepError(
            f"The clock of the EEG in {path} runs backwards, so its markers cannot be placed. "
            "Split the recording where the clock was reset."
        )
    onsets = onsets_on_clock(np.array([time for time, _ in markers]), clock, rate)
    contents.events = [
        Event(float(onset), 0.0, label)
        for onset, (_, label) in zip(onsets, markers, strict=True)
        if np.isfinite(onset) and label
    ]
    if lost := int(np.isnan(onsets).sum()):
        contents.notes.append(f"{lost} markers fall where no EEG was recorded.")
    return contents
