"""Muscle activity, by the power above the motor rhythms. Training and a stream share this code."""

from functools import lru_cache
from typing import Any

import numpy as np

LOWEST_RATE = 90.0  # Hz; below it, next to nothing lies above the rhythms
_BOTTOM, _TOP = 35.0, 95.0  # Hz
_MAINS = (50.0, 60.0, 100.0)
_KERNEL, _PIECE = 0.25, 0.125  # seconds; two pieces in a row are judged together
_FLOOR = 0.5  # uV; added to a usual level, so that a very quiet channel is not judged by its noise
_FILTERED_AWAY = 0.01  # of the power density at 15-25 Hz
_LOUD_SHARE = 0.5  # of the channels; a muscle lies under some of them only
# A limit is so many times the level that the person's own windows seldom pass, within bounds.
_SELDOM, _MARGIN, _LIMITS = 0.9, 1.5, (2.5, 6.0)
_CLENCHED = 2.5  # times a quiet window; a louder one does not raise the limit


def muscle_band(rate: float) -> tuple[float, float] | None:
    """In Hz. None if a signal at that rate holds none of it."""
    return (_BOTTOM, min(_TOP, 0.45 * rate)) if rate >= LOWEST_RATE else None


@lru_cache(maxsize=8)
def _response(samples: int, rate: float, top: float) -> tuple[np.ndarray, int]:
    """Of a short filter that passes the band, and neither mains nor rhythms; and its length."""
    hertz, lags = np.arange(0, rate / 2, 0.25), np.arange(round(_KERNEL * rate / 2) + 1)
    to_mains = np.abs(hertz[:, None] - _MAINS).min(axis=1)
    passes = (hertz >= _BOTTOM) & (hertz <= top) & (to_mains >= 4)
    stops = (hertz <= _BOTTOM - 8) | (to_mains <= 0.25) | (hertz >= top + 8)
    weights = passes + 30.0 * stops + 300.0 * (hertz <= 2) + 0.05
    basis = np.cos(2 * np.pi * np.outer(hertz, lags) / rate) * np.where(lags, 2, 1)
    half = np.linalg.lstsq(basis * weights[:, None], passes * weights)[0]
    kernel = np.r_[half[:0:-1], half]
    return np.fft.rfft(kernel, samples).astype(np.complex64), len(kernel)


def muscle_powers(windows: np.ndarray, rate: float, top: float = _TOP) -> np.ndarray:
    """`[..., samples]` in uV to `[..., pieces]` in uV², of overlapping quarters of a second.

    There are no pieces if the rate is too low, or the window under half a second.
    """
    samples, size = windows.shape[-1], round(_PIECE * rate)
    if not (band := muscle_band(rate)) or samples < (_KERNEL + 2 * _PIECE) * rate + 3:
        return np.empty((*windows.shape[:-1], 0), np.float32)
    response, length = _response(samples, rate, min(top, band[1]))
    centred = (windows - windows[..., :1]).astype(np.float32)
    count = (samples - length + 1) // size  # counted from the end, where the newest signal is
    passed = np.fft.irfft(np.fft.rfft(centred) * response, samples)[..., -count * size :]
    pieces = passed.reshape(*passed.shape[:-1], count, size)
    powers = np.vecdot(pieces, pieces) / size
    return np.asarray(powers[..., 1:] + powers[..., :-1]) / 2


def _rise(powers: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """`[..., channels, pieces]` to `[...]`: how many times its usual size the loudest piece has."""
    ratios = np.sort(np.sqrt(powers) / (usual[:, None] + _FLOOR), axis=-2)
    loudest = ratios[..., -max(1, round(_LOUD_SHARE * len(usual))) :, :]
    return np.asarray(loudest.mean(axis=-2).max(axis=-1))


def recorded_top(windows: np.ndarray, rate: float) -> float | None:
    """In Hz, how far up the band `[trials, channels, samples]` have signal. None: not at all.

    Levels from behind a low-pass filter would make all raw signal look like muscle.
    """
    some, samples = windows[:: -(-len(windows) // 32)], windows.shape[2]
    if not (band := muscle_band(rate)) or samples < rate / 2:
        return None
    tapered = (some - some.mean(axis=2, keepdims=True, dtype=float)) * np.hanning(samples)
    density = np.median(np.abs(np.fft.rfft(tapered)) ** 2, axis=0).mean(axis=0)
    hertz = np.fft.rfftfreq(samples, 1 / rate)
    least = _FILTERED_AWAY * np.median(density[(hertz >= 15) & (hertz <= 25)])
    is_mains = np.abs(hertz[:, None] - _MAINS).min(axis=1) <= 4  # which a notch may have taken
    empty = hertz[(hertz >= band[0]) & (hertz <= band[1]) & ~is_mains & (density < least)]
    top = float(empty[0] - 4) if len(empty) else band[1]
    return top if top >= band[0] + 4 else None


def calibrate_muscle(windows: np.ndarray, rate: float, rows: list[int]) -> dict[str, Any] | None:
    """For a decoder's metadata, from the `rows` of its training windows."""
    if not (top := recorded_top(windows[:, rows], rate)):
        return None
    if not (powers := np.array([muscle_powers(own[rows], rate, top) for own in windows])).size:
        return None
    # The quietest quarter, since the person may have clenched in every trial of some class.
    usual = np.sqrt(np.quantile(powers.mean(axis=2), 0.25, axis=0)).astype(float)
    rises = _rise(powers, usual)
    calm = rises[rises <= _CLENCHED * np.quantile(rises, 0.25)]
    limit = round(float(np.clip(_MARGIN * np.quantile(calm, _SELDOM), *_LIMITS)), 2)
    return {"band": [_BOTTOM, top], "rows": rows, "levels": usual.round(3).tolist(), "limit": limit}


def tense_channels(window: np.ndarray, rate: float, known: dict[str, Any]) -> np.ndarray:
    """A mask for `[channels, samples]`; all false unless the muscles are well above `known`."""
    rows, usual, tense = known["rows"], np.array(known["levels"]), np.zeros(len(window), bool)
    powers = muscle_powers(window[rows], rate, known["band"][1])
    if powers.size and _rise(powers, usual) > known["limit"]:
        tense[rows] = np.sqrt(powers.max(axis=1)) > known["limit"] * (usual + _FLOOR)
    # One loud channel among many is a loose electrode, which has a check and advice of its own.
    return tense & (tense.sum() > 1 or len(rows) <= 4)
