"""Pairs of trials that hold the same signal."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, signal

from neurostep.data.trials import Trials
from neurostep.runtime.windows import cosine_basis, rhythm_basis

_CHANNELS = 8
_ALIKE = 0.7  # cosine between two trials' fingerprints
_SAME = 0.9999
_FEWEST_TERMS = 40  # with fewer, unrelated trials can be alike by chance
_MOST_REPEATS = 5  # a trial that is like more others shares an artifact with them
_CHUNK = 512


def _unit(terms: np.ndarray) -> np.ndarray:
    rows = terms.reshape(len(terms), -1)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(min=1e-9)


def _cosines(prints: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    for first in range(0, len(prints), _CHUNK):
        yield from enumerate(prints[first : first + _CHUNK] @ prints.T, first)


def _in_step(windows: np.ndarray, rate: float) -> Iterator[tuple[int, int, int]]:
    samples = windows.shape[2]
    basis = rhythm_basis(samples, rate)
    if basis.shape[1] >= _FEWEST_TERMS:
        # By signs, a strong rhythm or a loud channel counts no more than the rest.
        terms, limit = np.sign(windows @ basis), _ALIKE
    else:
        terms = windows @ cosine_basis(samples, np.arange(1, samples)).astype(np.float32)
        limit = _SAME
    for trial, row in _cosines(_unit(terms)):
        if len(alike := np.flatnonzero(row >= limit)) <= _MOST_REPEATS:
            yield from ((other, trial, 0) for other in alike[alike < trial].tolist())


def _shifted(windows: np.ndarray, rate: float) -> Iterator[tuple[int, int, int]]:
    """The ripple of the amplitude spectrum finds candidates, and their phases settle it."""
    samples = windows.shape[2]
    hertz = fft.rfftfreq(samples, 1 / rate)
    bins = np.flatnonzero((hertz >= 8) & (hertz <= 30))
    if 2 * len(bins) < _FEWEST_TERMS:
        return
    taper = signal.windows.tukey(samples, 0.25).astype(np.float32)
    line = np.linalg.qr(np.vander(np.arange(samples), 2)).Q.astype(np.float32)
    spectra = np.array([fft.rfft((own - own @ line @ line.T) * taper)[:, bins] for own in windows])
    sizes = np.abs(spectra) + 1e-12
    ripple, phases = np.diff(np.log(sizes)), spectra / sizes
    limit = max(0.5, 5 / np.sqrt(2 * len(bins)))  # five deviations of one channel's chance match
    for trial, row in _cosines(_unit(ripple - ripple.mean(axis=0))):
        others = np.argsort(row)[-_MOST_REPEATS - 2 :]
        crossed = np.zeros((len(others), samples), complex)
        crossed[:, bins] = (phases[others] * phases[trial].conj()).mean(axis=1) / len(bins)
        matches = fft.fft(crossed).real
        if len(alike := np.flatnonzero(matches.max(axis=1) >= limit)) <= _MOST_REPEATS:
            found = zip(others[alike].tolist(), matches[alike].argmax(axis=1).tolist(), strict=True)
            yield from ((other, trial, lag) for other, lag in found if other < trial)


def repeated_trials(trials: Trials) -> set[tuple[int, int, int]]:
    """The earlier trial, the later one, and the samples by which the two are shifted."""
    windows = trials.windows[:, :: -(-len(trials.channels) // _CHANNELS)]
    windows, rate = windows - windows[..., :1], trials.sampling_rate
    return {*_in_step(windows, rate), *_shifted(windows, rate)}
