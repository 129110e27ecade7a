"""What all network decoders share: scaling, the validation split, seeding and export."""

from abc import abstractmethod
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Annotated, ClassVar, Literal

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from sklearn.base import clone

from neurostep.export import ops
from neurostep.export.graph import Array, Tensor
from neurostep.export.networks import network_to_graph
from neurostep.models.base import Model
from neurostep.models.blocks import fine_tuning
from neurostep.models.blocks.augmentation import Augmentation, mirrored_classes
from neurostep.models.blocks.covariance import whitening_matrix
from neurostep.models.blocks.lightning import Examples, Schedule, train_network
from neurostep.runtime.errors import unknown_name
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
class NetworkModel(Augmentation, Model):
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
    # balanced: each class counts the same; None: each trial does; or a weight for each class named
    class_weights: Literal["balanced"] | dict[str | int, PositiveFloat] | None = "balanced"

    dtype: ClassVar[type] = np.float32
    is_network: ClassVar[bool] = True
    takes_a_base: ClassVar[bool] = True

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

    def check(self) -> None:
        signal = self.described_signal
        self.check_augmentation(signal, signal.classes)
        if signal.classes:
            self._named_weights(signal.classes)

    def learn(self, X: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> None:
        signal, names, base = self.described_signal, self.class_names(), self.base
        watched = validation_mask(labels, groups, self.validation_share, self.seed)
        schedule = Schedule(**{field.name: getattr(self, field.name) for field in fields(Schedule)})
        ridge = self.whitening if signal.is_voltage else None
        if base:
            state = fine_tuning.stored_state(base)
            stored = state["spatial"].numpy()
            self.spatial_ = fine_tuning.spatial_matrix(
                base, stored, signal.channels, X[~watched], ridge
            )
            schedule = replace(schedule, learning_rate=self.learning_rate * fine_tuning.RATE_SHARE)
        else:
            spatial = whitening_matrix(X[~watched], ridge) if ridge else np.eye(X.shape[1])
            self.spatial_ = spatial.astype(np.float32)
        features = np.concatenate(
            [self.features(self.spatial_ @ X[i : i + _CHUNK]) for i in range(0, len(X), _CHUNK)]
        )
        statistics = self.statistics(features[~watched])
        self.centre_, self.scale_ = (np.asarray(value, np.float32) for value in statistics)
        features = (features - self.centre_) / self.scale_
        counts, rng = np.bincount(labels[~watched]), np.random.default_rng(self.seed)
        if self.mirror:  # which evens each class with its image
            counts = counts + counts[mirrored_classes(names)]
        is_balanced = self.class_weights == "balanced"

        def augmented(windows: np.ndarray, own: np.ndarray) -> Examples:
            windows, own = self.augment(windows, own, signal, names, rng)
            return self._inputs(windows), own

        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.seed)
            shaped = clone(self).set_params(signal=base.signal) if base else self
            build = partial(shaped.build_network, features.shape[2])
            self.network_ = (
                fine_tuning.inheriting(build, base, state, names) if base else build(len(names))
            )
            self.checkpoint_ = train_network(
                self.network_,
                ((X if self.augments else features)[~watched], labels[~watched]),
                (features[watched], labels[watched]),
                schedule,
                class_weights=counts.mean() / counts if is_balanced else self._named_weights(names),
                prepare=augmented if self.augments else None,
                logs=self.logs,
            )

    def probabilities(self, x: Array) -> Array:
        if isinstance(x, Tensor):
            return ops.softmax(network_to_graph(self.network_, self._inputs(x)))
        with torch.no_grad():
            return ops.softmax(self.network_(torch.from_numpy(self._inputs(x))).numpy())

    def history(self) -> dict[str, list[float]]:
        return dict(self.checkpoint_["history"])

    def save_checkpoint(self, path: Path) -> None:
        fitted = {"spatial": self.spatial_, "centre": self.centre_, "scale": self.scale_}
        scaling = {name: torch.tensor(value) for name, value in fitted.items()}
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            torch.save(self.checkpoint_ | scaling, file)

    def _inputs(self, x: Array) -> Array:
        return (self.features(self.spatial_ @ x) - self.centre_) / self.scale_

    def _named_weights(self, classes: tuple[str, ...]) -> np.ndarray:
        given = self.class_weights if isinstance(self.class_weights, dict) else {}
        weights = {str(name): weight for name, weight in given.items()}
        for name in weights.keys() - set(classes):
            raise unknown_name("class in model.class_weights", name, classes)
        return np.array([weights.get(name, 1.0) for name in classes])
