"""The contract that every decoder meets."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Self, cast

import numpy as np
from pydantic import TypeAdapter, ValidationError
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from neurostep.export.estimators import through
from neurostep.export.graph import Array, Tensor
from neurostep.runtime.errors import NeuroStepError

_CHUNK = 256  # windows answered at once
_adapter: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)


@dataclass(frozen=True)
class SignalInfo:
    """What a model's input is, after preprocessing."""

    channels: tuple[str, ...]
    sampling_rate: float  # Hz
    samples: int
    band: tuple[float, float]  # Hz; what the filter has left
    is_voltage: bool = True  # false for a headset's own band powers
    start: float = 0.0  # seconds from the cue to the first sample
    classes: tuple[str, ...] = ()  # their names, where the labels are numbers
    is_aligned: bool = False  # whitened by each person's mean covariance


@dataclass(frozen=True, eq=False)
class Base:
    """What a pooled run has learned, for a person's decoder to start from."""

    signal: SignalInfo
    checkpoint: bytes
    dataset: str = ""
    people: tuple[str, ...] = ()
    sample: tuple[str, ...] = ()  # digests of some of its training windows
    alarms: tuple[str, ...] = ()
    simulated: bool = False

    def rows_of(self, channels: Sequence[str]) -> np.ndarray:
        """Each channel's place among the base's, or -1."""
        places = {name.casefold(): row for row, name in enumerate(self.signal.channels)}
        return np.array([places.get(name.casefold(), -1) for name in channels])

    def columns_of(self, classes: Sequence[str]) -> np.ndarray:
        known = self.signal.classes
        return np.array([known.index(name) if name in known else -1 for name in classes])

    def overlaps(self, channels: Sequence[str]) -> bool:
        return bool(np.sum(self.rows_of(channels) >= 0) >= min(2, len(self.signal.channels)))

    def covers(self, channels: Sequence[str], classes: Sequence[str]) -> bool:
        """Whether it knows every one of `classes`, and finds most of its channels."""
        found = np.sum(self.rows_of(channels) >= 0) / len(self.signal.channels)
        return bool(found >= 0.75 and min(self.columns_of(classes)) >= 0)

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except NeuroStepError:
            raise
        except Exception as error:  # a damaged archive can fail in any way
            raise NeuroStepError(
                "The base's checkpoint is damaged. Copy its folder again."
            ) from error

    def check_version(self, version: int, known: int) -> None:
        if version > known:
            raise NeuroStepError("A newer NeuroStep made the base. Upgrade NeuroStep.")


class View(NamedTuple):
    """Covariances `[trials, channels, channels]` that a model looks at, and its CSP filters."""

    covariances: np.ndarray
    filters: np.ndarray | None = None


class Logs(NamedTuple):
    kind: str  # csv or tensorboard
    folder: Path


@dataclass(kw_only=True, eq=False, repr=False)
class Model(ClassifierMixin, BaseEstimator, ABC):
    """A classifier of filtered windows `[trials, channels, samples]` that can become a graph.

    Its dataclass fields are its scikit-learn parameters and the keys of its config.
    """

    signal: SignalInfo | None = None
    seed: int = 0

    # Of its input, and so of the preprocessing. Votes, trees and neighbours jump at a threshold:
    # in float32, rounding would now and then put the graph on the other side of one.
    dtype: ClassVar[type] = np.float64
    is_network: ClassVar[bool] = False
    takes_a_base: ClassVar[bool] = False
    # Set by a run, and no parameters.
    logs = cast(Logs | None, None)  # where a network's training is logged
    people = cast(np.ndarray | None, None)  # whose each training trial is
    base = cast(Base | None, None)

    def check(self) -> None:
        """Raise a NeuroStepError if this model cannot serve `self.signal`."""

    def usual_alignment(self, is_pooled: bool) -> Literal["euclidean"] | None:
        """What stands for `preprocess.align` where that is null."""
        return None

    @abstractmethod
    def learn(self, X: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> None:
        """What `fit` does with checked windows, and labels that count from 0."""

    @abstractmethod
    def probabilities(self, x: Array) -> Array:
        """`[batch, classes]`, computed for an array and recorded for a tensor."""

    def fit(self, X: np.ndarray, y: np.ndarray, groups: np.ndarray | None = None) -> Self:
        """Learn from trials in the order recorded. An inner split keeps each of `groups` whole."""
        self._check_parameters()
        self.check()
        signal = self.signal
        X = self._windows(X, (len(signal.channels), signal.samples) if signal else None)
        classes, labels, counts = np.unique(y, return_inverse=True, return_counts=True)
        if np.shape(y) != (len(X),) or (groups is not None and np.shape(groups) != (len(X),)):
            raise NeuroStepError(f"Give one label, and one group, for each of {len(X)} windows.")
        if len(counts) < 2 or counts.min() < 2:
            raise NeuroStepError("A decoder needs two classes, and two trials of each. Add more.")
        if (classes != classes).any():
            raise NeuroStepError("A label is NaN. Leave those trials out.")
        if (signal is None or signal.is_voltage) and not X.any(axis=(1, 2)).all():
            raise NeuroStepError("A window is all zeros, and would skew the means. Leave it out.")
        self.classes_, self.shape_ = classes, X.shape[1:]
        with warnings.catch_warnings():
            # pyRiemann's mean nears its limit slowly for narrow bands. Its last step will do.
            warnings.filterwarnings("ignore", "Convergence not reached")
            self.learn(X, labels, None if groups is None else np.asarray(groups))
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """`[trials, classes]`, in the order of `classes_`."""
        X = self.like_training(X)
        return np.vstack([self.probabilities(X[i : i + _CHUNK]) for i in range(0, len(X), _CHUNK)])

    def predict(self, X: np.ndarray) -> np.ndarray:
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def to_graph(self, x: Tensor) -> Tensor:
        """Record what `predict_proba` computes."""
        return self.probabilities(x)

    def choices(self) -> dict[str, Any]:
        """What a search within the training trials settled on, as JSON."""
        return {}

    def views(self, X: np.ndarray) -> list[View]:
        """For the report's patterns, from a model of covariances."""
        return []

    def importances(self, X: np.ndarray) -> dict[str, float]:
        """For the report, from a model of named features: shares that sum to one."""
        return {}

    def history(self) -> dict[str, list[float]]:
        """For the report, from a network: its losses by epoch."""
        return {}

    def has_learned(self) -> bool:
        """False for a network that has hardly left its starting weights."""
        return True

    def save_checkpoint(self, path: Path) -> None:
        """Store the fitted weights, for a model that can be trained further."""

    @property
    def described_signal(self) -> SignalInfo:
        if self.signal is None:
            raise NeuroStepError(
                f"{type(self).__name__} needs channels and a rate. Pass signal=SignalInfo(...)."
            )
        return self.signal

    def class_names(self) -> tuple[str, ...]:
        known = self.described_signal.classes
        is_numbered = known and np.issubdtype(self.classes_.dtype, np.integer)
        if is_numbered and not 0 <= self.classes_[0] <= self.classes_[-1] < len(known):
            raise NeuroStepError("Labels must count signal.classes from 0. Or give their names.")
        return tuple(known[own] if is_numbered else str(own) for own in self.classes_)

    def like_training(self, X: np.ndarray) -> np.ndarray:
        """`X`, checked against the windows that the model was fitted on."""
        check_is_fitted(self)
        return self._windows(X, self.shape_)

    def _check_parameters(self) -> None:
        try:
            _adapter(type(self)).validate_python(self.get_params(deep=False) | {"signal": None})
        except ValidationError as error:
            first = error.errors()[0]
            name = str(first["loc"][0])
            raise NeuroStepError(
                f"{name}={getattr(self, name)!r} is not valid. {first['msg']}."
            ) from None

    def _windows(self, X: np.ndarray, shape: tuple[int, ...] | None) -> np.ndarray:
        X = np.asarray(X, self.dtype)
        if X.ndim != 3 or not X.size or X.shape[1:] != (shape or X.shape[1:]):
            wanted = ", ".join(map(str, shape or ("channels", "samples")))
            raise NeuroStepError(f"The windows are {list(X.shape)}. Give [trials, {wanted}].")
        if not np.isfinite(X).all():
            raise NeuroStepError("The windows hold NaN or infinity. Leave those trials out.")
        return X


class PipelineModel(Model):
    """A model that is a scikit-learn pipeline of steps known to `export.estimators`."""

    @abstractmethod
    def build_pipeline(self, labels: np.ndarray) -> Pipeline: ...

    def learn(self, X: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> None:
        self.pipeline_ = self.build_pipeline(labels).fit(X, labels)

    def probabilities(self, x: Array) -> Array:
        return through(self.pipeline_, x)
