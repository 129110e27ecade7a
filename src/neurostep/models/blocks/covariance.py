"""Shrunk spatial covariances, positive definite whatever the rank of the data."""

import numpy as np

from neurostep.export import ops
from neurostep.export.estimators import FixedStep
from neurostep.export.graph import Array

_FLOOR = 1e-30  # keeps a window of zeros finite


def oas_covariances(x: Array, samples: int | None = None) -> Array:
    """Oracle approximating shrinkage of zero-mean `[trials, channels, samples]`, in float64.

    The estimate is scikit-learn's `oas`. Its condition number is at most
    `channels * (samples + 1)`. Give `samples` where `x` holds a signal's orthonormal terms.
    """
    channels, samples = x.shape[1], samples or x.shape[2]
    scatter = ops.gram(x)
    trace = ops.total(scatter * np.eye(channels), 1, 2) + _FLOOR * channels * samples
    # Of the eigenvalues: the sum of their squares over the square of their sum.
    unevenness = ops.squares(scatter, 1, 2) / (trace * trace)
    excess = ops.maximum(unevenness - 1 / channels, 1e-12) * (samples + 1)
    shrinkage = ops.minimum((unevenness + 1.0) / excess, 1.0)
    kept = (1.0 - shrinkage) / samples
    return kept * scatter + shrinkage * trace * (np.eye(channels) / (channels * samples))


def whitening_matrix(windows: np.ndarray, ridge: float) -> np.ndarray:
    """`[channels, channels]` that decorrelates `[trials, channels, samples]`.

    It is symmetric, so each output stays at its electrode, as with a surface Laplacian. `ridge`,
    a share of the mean variance, keeps the weakest directions, which are noise, from growing.
    """
    mean = np.zeros((windows.shape[1],) * 2)
    for window in windows:
        scatter = window @ window.T
        mean += scatter / (np.trace(scatter) + _FLOOR)  # a loud trial counts no more than another
    variances, directions = np.linalg.eigh(mean * len(mean) / np.trace(mean))
    return (directions / np.sqrt(variances.clip(0) + ridge)) @ directions.T


class Covariances(FixedStep):
    """`[trials, channels, samples]` to `[trials, channels, channels]`."""

    def transform(self, X: Array) -> Array:
        return oas_covariances(X)
