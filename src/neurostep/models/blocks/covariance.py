"""Shrunk spatial covariances, positive definite whatever the rank of the data."""

from typing import Self

import numpy as np

from neurostep.export import ops
from neurostep.export.estimators import TraceableStep
from neurostep.export.graph import Array

_FLOOR = 1e-30  # keeps a window of zeros finite


def oas_covariances(x: Array) -> Array:
    """Oracle approximating shrinkage of zero-mean `[trials, channels, samples]`, in float64.

    The estimate is scikit-learn's `oas`. Its condition number is at most
    `channels * (samples + 1)`.
    """
    _, channels, samples = x.shape
    identity = np.eye(channels)
    sample = ops.gram(x) / samples + _FLOOR * identity
    variance = ops.total(sample * identity, 1, 2) / channels
    power, squared = ops.mean(sample * sample, 1, 2), variance * variance
    excess = ops.maximum(power - squared / channels, 1e-12 * squared)
    shrinkage = ops.minimum((power + squared) / ((samples + 1) * excess), 1.0)
    return (1.0 - shrinkage) * sample + shrinkage * variance * identity


class Covariances(TraceableStep):
    """`[trials, channels, samples]` to `[trials, channels, channels]`."""

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        return self

    def transform(self, X: Array) -> Array:
        return oas_covariances(X)
