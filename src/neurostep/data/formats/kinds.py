"""Which channels are EEG, and the events in those that are triggers."""

import re
from collections.abc import Sequence

import numpy as np

from neurostep.data.formats.contents import label_of
from neurostep.data.recording import Event
from neurostep.runtime.channels import DUPLICATE_MARK, POSITIONED

SHORTEST_TRIAL = 0.5  # seconds; an event that lasts less is a pulse, not a trial's length

_CLASS_COLUMN = r"labels?|class(es)?|target|condition"
_TRIGGER = re.compile(
    rf"(status|sti ?\d*|stim\w*|(dig )?d?trig\w*|trg|markers?( ?(channel|value))?|events?"
    rf"([ _]?(id|code|type))?|annotations?|trial_type|{_CLASS_COLUMN})",
    re.IGNORECASE,
)
_EYES = re.compile(r"eog|^[hv]eo[lr]$", re.IGNORECASE)
_FRONTAL = re.compile(r"Fp|AF(?!F)|F(7|8|9|10)")
_OCCIPITAL = re.compile(r"O|PO|I[z\d]|(P(7|8|9|10)|T[56])$")
_OTHER = re.compile(
    r"^(ecg|ekg|emg|gsr|eda|resp|temp|ppg|pulse|spo2|acc|gyro|aux|misc|battery|counter)",
    re.IGNORECASE,
)


def is_trigger_name(label: str) -> bool:
    return bool(_TRIGGER.fullmatch(label.strip()))


def has_position(name: str) -> bool:
    return name.partition(DUPLICATE_MARK)[0] in POSITIONED


def is_near_eyes(name: str) -> bool:
    return bool(_EYES.search(name) or (has_position(name) and _FRONTAL.match(name)))


def rows_far_from_eyes(names: Sequence[str]) -> list[int]:
    """Or all, if there are no others. A blink tenses the muscles around the eyes."""
    rows = [row for row, name in enumerate(names) if not is_near_eyes(name)]
    return rows or list(range(len(names)))


def is_occipital(name: str) -> bool:
    return has_position(name) and bool(_OCCIPITAL.match(name))


def is_emg(name: str) -> bool:
    return "emg" in name.casefold()


def _is_bookkeeping(values: np.ndarray) -> bool:
    """Codes or counters. Taken for EEG, a column of labels would give a perfect false score."""
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 100 or not steps.any():
        return False
    return bool(np.mean(steps == 0) > 0.95 or np.mean(steps > 0) > 0.98)


def channel_kinds(names: Sequence[str], types: Sequence[str], values: np.ndarray) -> list[str]:
    """eeg, eog, bad, stim or other, from the file's `types`, the names and the values."""
    kinds = []
    for row, (name, stated) in enumerate(zip(names, types, strict=True)):
        if stated == "feature":  # a headset's own measure, which may well move in steps
            kinds.append("eeg")
        elif stated not in ("", "eeg"):
            kinds.append(stated)
        elif has_position(name):
            kinds.append("eeg")
        elif is_trigger_name(name):
            kinds.append("stim")
        elif _EYES.search(name):
            kinds.append("eog")
        else:
            kinds.append(
                "other" if _OTHER.match(name) or _is_bookkeeping(values[row]) else "unplaced"
            )
    unplaced = [name for name, kind in zip(names, kinds, strict=True) if kind == "unplaced"]
    numbered = {name for name in unplaced if re.search(r"\d", name)}
    # Among named or numbered electrodes an unknown name is an extra sensor. Alone it is the EEG.
    if kinds.count("eeg") and 2 * kinds.count("eeg") >= len(unplaced):
        eeg = set()
    else:
        eeg = numbered if len(numbered) >= 2 * (len(unplaced) - len(numbered)) else set(unplaced)
    return [
        ("eeg" if name in eeg else "other") if kind == "unplaced" else kind
        for name, kind in zip(names, kinds, strict=True)
    ]


def trigger_events(
    codes: np.ndarray, rate: float, name: str = "", restarts: Sequence[int] = ()
) -> list[Event]:
    """An event wherever the code (a number or text) changes, or a trial `restarts` with one.

    Empty cells and NaN are no event. Nor is zero, unless the cells between events are empty,
    or it is a column of classes in which each value is held throughout its trial.
    """
    if codes.dtype.kind == "f":
        codes = np.nan_to_num(codes.astype(np.float64).round(3), nan=np.inf, posinf=np.inf)
    changes = np.r_[True, codes[1:] != codes[:-1]]
    changes[list(restarts)] = True
    firsts = np.flatnonzero(changes)
    lengths = np.diff(np.r_[firsts, len(codes)]) / rate
    labelled = [
        Event(first / rate, float(length), label_of(codes[first]))
        for first, length in zip(firsts.tolist(), lengths, strict=True)
        if codes[first] not in ("", np.inf)
    ]
    events = [event for event in labelled if event.label != "0"]
    is_held = bool(events) and np.median([e.duration for e in events]) >= SHORTEST_TRIAL
    idles_empty = sum(event.duration for event in labelled) < 0.9 * len(codes) / rate
    is_classes = is_held and re.fullmatch(_CLASS_COLUMN, name.strip(), re.IGNORECASE)
    return labelled if idles_empty or is_classes else events
