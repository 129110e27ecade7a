"""The trials of some recordings, cut as a finished decoder takes them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from neurostep.data.cutting import cut_windows, describe_counts
from neurostep.data.datasets.base import classed_events
from neurostep.data.formats.options import ReadOptions
from neurostep.data.formats.reading import read_recording
from neurostep.data.prediction import decoder_rows
from neurostep.data.recording import event_classes
from neurostep.runtime.decoder import Decoder
from neurostep.runtime.errors import NeuroStepError, listing
from neurostep.runtime.units import HEADSET_UNITS
from neurostep.runtime.windows import first_samples, resample


def labelled_windows(
    decoder: Decoder, files: Sequence[str], events: Sequence[str], options: ReadOptions
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Raw `[trials, channels, samples]`, indices into the decoder's classes, and notes."""
    meanings, windows, labels, counts = (
        event_classes(events, decoder.classes),
        [],
        [],
        Counter[str](),
    )
    options = replace(options, stream="bands") if decoder.unit == HEADSET_UNITS else options
    for file in dict.fromkeys(files):
        recording = read_recording(file, options)
        rate, found = recording.sampling_rate, classed_events(recording, meanings)
        if not found:
            raise NeuroStepError(
                f"{file} has none of the events {listing(meanings)} (it has "
                f"{listing(recording.event_counts())}). "
                f"Map them, as in --events T1:{decoder.classes[0]}."
            )
        firsts = first_samples(
            np.array([own.onset for own, _ in found]), decoder.window_start, rate
        )
        cut = cut_windows(
            recording,
            decoder_rows(decoder, recording),
            firsts,
            decoder.samples_at(rate),
            "drop",
            "",
        )
        windows.append(resample(cut.windows, rate, decoder.window_samples, decoder.sampling_rate))
        labels += [decoder.classes.index(found[index][1]) for index in cut.kept]
        counts += cut.counts
    notes = [f"{text}." for text in describe_counts(counts)]
    if absent := [name for index, name in enumerate(decoder.classes) if index not in labels]:
        notes.append(
            f"No trial is of {listing(absent)}, so that is not measured. Add it to --events."
        )
    return np.concatenate(windows), np.array(labels, int), notes
