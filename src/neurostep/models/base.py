"""The contract that every decoder meets."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.pipeline import Pipeline

from neurostep.export.estimators import to_graph
from neurostep.export.graph import Tensor


@dataclass(frozen=True)
class SignalInfo:
    """What a model's input is, after preprocessing."""

    channels: tuple[str, ...]
    sampling_rate: float  # Hz
    samples: int
    band: tuple[float, float]  # Hz; what the filter has left
    is_voltage: bool = True  # false for a headset's own band powers


@dataclass(kw_only=True, eq=False, repr=False)
class Model(ClassifierMixin, BaseEstimator, ABC):
    """A classifier of filtered windows `[trials, channels, samples]` that can become a graph.

    Its dataclass fields are its scikit-learn parameters and the keys of its config.
    """

    signal: SignalInfo | None = None
    seed: int = 0

    def check(self) -> None:
        """Raise a NeuroStepError if this model cannot serve `self.signal`."""

    @abstractmethod
    def fit(self, X: np.ndarray, y: np.ndarray, groups: np.ndarray | None = None) -> Self:
        """Learn from trials in the order recorded. An inner split keeps each of `groups` whole."""

    @abstractmethod
    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """`[trials, classes]`, in the order of `classes_`."""

    @abstractmethod
    def to_graph(self, x: Tensor) -> Tensor:
        """Record what `predict_proba` computes."""

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.classes_[self.predict_proba(X).argmax(axis=1)]

    def save_checkpoint(self, path: Path) -> None:
        """Store the fitted weights, for a model that can be trained further."""


class PipelineModel(Model):
    """A model that is a scikit-learn pipeline of steps known to `export.estimators`."""

    @abstractmethod
    def build_pipeline(self, n_classes: int) -> Pipeline: ...

    def fit(self, X: np.ndarray, y: np.ndarray, groups: np.ndarray | None = None) -> Self:
        self.classes_ = np.unique(y)
        self.pipeline_ = self.build_pipeline(len(self.classes_)).fit(X, y)
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        return self.pipeline_.predict_proba(X)

    def to_graph(self, x: Tensor) -> Tensor:
        return to_graph(self.pipeline_, x)
