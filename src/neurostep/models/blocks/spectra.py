"""Welch spectra as matrix products."""

import numpy as np
from scipy.signal import get_window

from neurostep.export import ops
from neurostep.export.graph import Array


def welch(x: Array, rate: float, segment: int, frequencies: np.ndarray) -> Array:
    """One-sided density `[trials, channels, frequencies]` of `[trials, channels, samples]`.

    Hann segments of `segment` samples overlap by at least half and cover the whole window.
    """
    _, channels, samples = x.shape
    count = int(np.ceil(2 * (samples - segment) / segment)) + 1
    taper = get_window("hann", segment)
    phase = 2 * np.pi * np.outer(np.arange(segment), frequencies) / rate
    waves = np.hstack([np.cos(phase), np.sin(phase)]) * taper[:, None]
    waves *= np.sqrt(2 / (rate * count * np.sum(taper**2)))
    matrix = np.zeros((samples, count, waves.shape[1]))
    for index, first in enumerate(np.linspace(0, samples - segment, count).round().astype(int)):
        matrix[first : first + segment, index] = waves
    parts = ops.project(x, matrix.reshape(samples, -1))
    squares = ops.reshape(parts * parts, channels, 2 * count, len(frequencies))
    return ops.total(squares, 2, keep=False)
