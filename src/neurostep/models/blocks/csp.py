"""Common spatial patterns for two or more classes."""

import itertools
from typing import Literal, Self

import numpy as np
from pyriemann.spatialfilters import CSP

from neurostep.export import ops
from neurostep.export.estimators import TraceableStep
from neurostep.export.graph import Array

Multiclass = Literal["ovr", "ovo"]


def class_contrasts(y: np.ndarray, multiclass: Multiclass) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each two-class problem, as a mask of its trials and a mask of its first class."""
    classes = np.unique(y)
    if len(classes) == 2 or multiclass == "ovo":
        return [(np.isin(y, pair), y == pair[0]) for pair in itertools.combinations(classes, 2)]
    return [(np.ones(len(y), bool), y == label) for label in classes]


class LogVarianceCsp(TraceableStep):
    """Covariances `[trials, channels, channels]` to log variances under each contrast's filters."""

    def __init__(self, n_filters: int = 4, multiclass: Multiclass = "ovr") -> None:
        self.n_filters = n_filters
        self.multiclass = multiclass

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.filters_ = np.vstack(
            [
                CSP(nfilter=self.n_filters).fit(X[used], is_first[used]).filters_
                for used, is_first in class_contrasts(np.asarray(y), self.multiclass)
            ]
        )
        return self

    def transform(self, X: Array) -> Array:
        weights = self.filters_.T
        return ops.log(ops.total((X @ weights) * weights, 1, keep=False))
