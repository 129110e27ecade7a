"""Why a window of a stream gets no decision."""

from typing import Literal

import numpy as np

from neurostep.runtime.units import amplitudes, is_plausible

Fault = Literal[
    "gap", "off_skin", "missing", "flat", "clipped", "implausible",
    "stalled", "disconnected", "no_server",
]  # fmt: skip
ADVICE: dict[Fault, str] = {
    "gap": "Samples were lost. Check the cable, or move the headset nearer to its receiver.",
    "off_skin": "The headset reports poor contact. Seat the electrode and the ear clip.",
    "missing": "Values are NaN or infinite. Check the amplifier.",
    "flat": "The signal is flat. Check the electrodes and the amplifier.",
    "clipped": "The signal is at the amplifier's limit. Check the electrodes and the reference.",
    "implausible": "The signal is far too large or too small for EEG. Check its unit.",
    "stalled": "No samples are arriving. Check the headset's battery and link.",
    "disconnected": "The source is gone. Plug it in again.",
    "no_server": "The server does not answer. Check it, and the network.",
}

_HELD_SECONDS, _HELD_SAMPLES = 0.2, 16  # no EEG keeps one value for this long
_CLIPPED_SHARE, _CLIPPED_SAMPLES = 0.03, 8  # at a channel's highest value, or at its lowest


def voltage_fault(
    window: np.ndarray, rate: float, watched: np.ndarray
) -> tuple[Fault, np.ndarray] | None:
    """The fault of `[channels, samples]` in uV, and a mask of the channels that have it.

    Only the `watched` channels can be flat or clipped: a reference is flat by nature.
    """
    samples = window.shape[1]
    span = min(samples, max(_HELD_SAMPLES, round(_HELD_SECONDS * rate)))
    pieces = window[:, samples % span :].reshape(len(window), -1, span)
    highs, lows = pieces.max(axis=2), pieces.min(axis=2)
    if (flat := watched & (highs == lows).any(axis=1)).any():
        return "flat", flat
    limits = (extreme(axis=1, keepdims=True) for extreme in (window.max, window.min))
    held = np.maximum(*((window == limit).sum(axis=1) for limit in limits))
    if (clipped := watched & (held >= max(_CLIPPED_SAMPLES, _CLIPPED_SHARE * samples))).any():
        return "clipped", clipped
    if not is_plausible(size := amplitudes(window[None]))[0]:
        return "implausible" if size[0] else "flat", np.zeros(len(window), bool)
    return None
