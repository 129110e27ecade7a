"""What all network decoders share: scaling, the validation split, seeding and export."""

from abc import abstractmethod
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Self

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from neurostep.export import ops
from neurostep.export.graph import Array, Tensor
from neurostep.export.networks import network_to_graph
from neurostep.models.base import Model, SignalInfo
from neurostep.models.blocks.covariance import whitening_matrix
from neurostep.models.blocks.lightning import Schedule, train_network
from neurostep.runtime.errors import NeuroStepError
from neurostep.storage import atomic_path

Share = Annotated[float, Field(ge=0, lt=1)]
BatchSize = Annotated[int, Field(ge=2)]
_CHUNK = 256


def validation_mask(
    labels: np.ndarray, groups: np.ndarray | None, share: float, seed: int
) -> np.ndarray:
    """Which training trials to watch for early stopping.

    Whole groups where some hold about `share` of the trials and every class; otherwise the
    latest trials of each class.
    """
    classes = np.unique(labels)
    if groups is not None:
        names = np.random.default_rng(seed).permutation(np.unique(groups))
        mask = np.isin(groups, names[: max(1, round(share * len(names)))])
        sides = (np.unique(labels[side]) for side in (mask, ~mask))
        if mask.mean() <= 1.6 * share and all(len(side) == len(classes) for side in sides):
            return mask
    mask = np.zeros(len(labels), bool)
    for label in classes:
        members = np.flatnonzero(labels == label)
        mask[members[-max(1, round(share * len(members))) :]] = True
    return mask


@dataclass(kw_only=True, eq=False, repr=False)
class NetworkModel(Model):
    """Subclasses give `build_network`, and `features` if the network takes more than the signal."""

    learning_rate: PositiveFloat = 1e-3
    weight_decay: NonNegativeFloat = 0.0
    dropout: Share = 0.25
    batch_size: BatchSize = 32
    max_epochs: PositiveInt = 100
    patience: PositiveInt = 20
    validation_share: Annotated[float, Field(gt=0, le=0.5)] = 0.16
    whitening: PositiveFloat | None = 0.3  # the ridge of `whitening_matrix`; None: no whitening
    accelerator: str = "auto"

    @abstractmethod
    def build_network(self, length: int, n_classes: int) -> torch.nn.Module:
        """A module from `[batch, channels, length]` to class scores."""

    def features(self, x: Array) -> Array:
        """A fixed function of each window, written with `ops`; computed once, not every epoch."""
        return x

    def statistics(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The centre and scale that standardise training features `[trials, channels, length]`."""
        if self.described_signal.is_voltage:
            # One scale for all channels, so that their relative sizes survive.
            return np.zeros(1), np.median(features.std(axis=(1, 2)))
        return features.mean(axis=(0, 2))[:, None], features.std(axis=(0, 2))[:, None] + 1e-3

    @property
    def described_signal(self) -> SignalInfo:
        if self.signal is None:
            raise NeuroStepError(
                f"{type(self).__name__} needs channels and a rate. Pass signal=SignalInfo(...)."
            )
        return self.signal

    def fit(self, X: np.ndarray, y: np.ndarray, groups: np.ndarray | None = None) -> Self:
        self.check()
        self.classes_, labels, counts = np.unique(y, return_inverse=True, return_counts=True)
        if counts.min() < 2:
            raise NeuroStepError("A network needs two trials of each class. Record more.")
        watched = validation_mask(labels, groups, self.validation_share, self.seed)
        self.spatial_ = np.eye(X.shape[1], dtype=np.float32)
        if self.whitening and self.described_signal.is_voltage:
            self.spatial_[:] = whitening_matrix(X[~watched], self.whitening)
        features = self._features_in_chunks(X)
        statistics = self.statistics(features[~watched])
        self.centre_, self.scale_ = (np.asarray(value, np.float32) for value in statistics)
        features = self._standardise(features)
        schedule = Schedule(**{field.name: getattr(self, field.name) for field in fields(Schedule)})
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.seed)
            self.network_ = self.build_network(features.shape[2], len(self.classes_))
            self.checkpoint_ = train_network(
                self.network_,
                (features[~watched], labels[~watched]),
                (features[watched], labels[watched]),
                schedule,
            )
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        features = torch.from_numpy(self._standardise(self._features_in_chunks(X)))
        with torch.no_grad():
            scores = torch.cat([self.network_(chunk) for chunk in features.split(_CHUNK)])
        return ops.softmax(scores.numpy())

    def to_graph(self, x: Tensor) -> Tensor:
        features = self._standardise(self.features(self.spatial_ @ x))
        return ops.softmax(network_to_graph(self.network_, features))

    def save_checkpoint(self, path: Path) -> None:
        fitted = {"spatial": self.spatial_, "centre": self.centre_, "scale": self.scale_}
        scaling = {name: torch.tensor(value) for name, value in fitted.items()}
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            torch.save(self.checkpoint_ | scaling, file)

    def _standardise(self, features: Array) -> Array:
        return (features - self.centre_) / self.scale_

    def _features_in_chunks(self, X: np.ndarray) -> np.ndarray:
        chunks = (np.asarray(X[i : i + _CHUNK], np.float32) for i in range(0, len(X), _CHUNK))
        return np.concatenate([self.features(self.spatial_ @ chunk) for chunk in chunks])
