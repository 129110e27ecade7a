"""Units of voltage, and whether a signal's size fits the unit it is said to have."""

import numpy as np

from neurostep.runtime.errors import NeuroStepError

MICROVOLTS = "uV"
HEADSET_UNITS = "headset"  # a headset's own band powers, which are no voltages
PLAUSIBLE_MICROVOLTS = (0.3, 5000.0)

_MICROVOLTS_PER = {
    "v": 1e6, "volt": 1e6, "mv": 1e3, "millivolt": 1e3, "uv": 1.0, "μv": 1.0, "microvolt": 1.0,
    "nv": 1e-3, "nanovolt": 1e-3,
}  # fmt: skip


def voltage_scale(unit: str) -> float | None:
    """Microvolts per `unit`, or None if it is no unit of voltage."""
    return _MICROVOLTS_PER.get(unit.strip().casefold().removesuffix("s"))


def microvolts_per(unit: str) -> float:
    scale = voltage_scale(unit)
    if scale is None:
        raise NeuroStepError(f"Unknown unit '{unit}'. Use uV, mV, V or nV.")
    return scale


def typical_amplitude(windows: np.ndarray) -> float:
    """Median standard deviation of the live channels of `[..., samples]`; 0 if all are flat."""
    rows = windows.reshape(-1, windows.shape[-1])
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), 2048)).astype(int)]
    rows = rows[np.isfinite(rows).all(axis=1)]
    spread = (rows - rows[:, :1]).std(axis=1, dtype=np.float64)
    return float(np.median(spread[spread > 0])) if spread.any() else 0.0


def check_amplitude(windows: np.ndarray, where: str, option: str) -> None:
    """Refuse microvolts `[..., samples]` that no scalp produces: the unit must be wrong."""
    amplitude = typical_amplitude(windows)
    if amplitude and not PLAUSIBLE_MICROVOLTS[0] <= amplitude <= PLAUSIBLE_MICROVOLTS[1]:
        raise NeuroStepError(
            f"{where} varies by about {amplitude:.2g} uV, where EEG varies by 5 to 100 uV: "
            f"its unit is wrong, or it is no EEG. Give the true unit (uV, mV or V) with {option}."
        )
