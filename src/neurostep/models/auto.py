"""Ours: aligned band covariances, and a classifier whose prior comes from other people."""

import io
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from neurostep.export import ops
from neurostep.export.graph import Array
from neurostep.models.base import Model, View
from neurostep.models.blocks import priors
from neurostep.models.blocks.covariance import oas_covariances
from neurostep.models.blocks.geometry import logm, upper
from neurostep.models.pretrained import Pretrained
from neurostep.runtime.errors import NeuroStepError
from neurostep.runtime.windows import cosine_basis, cosine_frequencies
from neurostep.storage import write_bytes

__all__ = ["Auto"]

CHECKPOINT_VERSION = 1
_CENTRES, _WIDTH = tuple(np.geomspace(10, 26, 4)), 0.22  # Hz; Gaussians over log frequency
_LATE_WEIGHT = 0.3  # of a sample at the window's end; the first has one more
_SHRINKAGE = 0.02
_SHARED_VARIANCE = 0.25
_FEWEST_FOR_RATIOS = 4  # channels; with fewer, a band's own power must count too
_CHUNK = 256


@lru_cache(maxsize=16)
def _band_terms(
    samples: int, rate: float, centre: float, passband: tuple[float, float], early: float
) -> np.ndarray:
    """`[samples, k]`, whose products are those of the band's signal, weighted over time."""
    hertz = cosine_frequencies(samples, rate).clip(1e-3)
    gain = np.exp(-0.5 * (np.log(hertz / centre) / _WIDTH) ** 2)
    orders = np.flatnonzero((gain > 1e-3) & (hertz > passband[0] - 2) & (hertz < passband[1] + 2))
    basis = cosine_basis(samples, orders)
    if not early:
        return np.asarray(basis * gain[orders])
    weights = np.sqrt(np.exp(-np.arange(samples) / rate / early) + _LATE_WEIGHT)
    return np.asarray(basis * gain[orders] @ np.linalg.qr(basis * weights[:, None]).R.T)


def _directions(vectors: Array, centre: np.ndarray) -> Array:
    offsets = vectors - centre
    return offsets / ops.sqrt(ops.total(offsets * offsets, 1) + 1e-12)


@dataclass(kw_only=True, eq=False, repr=False)
class Auto(Model):
    """Aligned covariances in four bands, and a classifier whose prior comes from other people.

    Fitted on several people it is a base. Fitted on one, it starts from a base if it has one.

    Parameters
    ----------
    variance : float
        How far a person's weights may leave `trust` times the base's. Without a base it is
        doubled.
    trust : float
        The share of the base's weights from which a person starts, from 0 to 1.
    early : float
        Seconds at a window's start that a base weighs more. 0 weighs all alike.
    skip_eyes : bool
        In a run, use no channel named Fp, AF, F7 or F8, if there are others.
    """

    variance: PositiveFloat = 4.0
    trust: Annotated[float, Field(ge=0, le=1)] = 0.7
    early: NonNegativeFloat = 0.5
    skip_eyes: bool = True

    takes_a_base: ClassVar[bool] = True

    def usual_alignment(self, is_pooled: bool) -> Literal["euclidean"] | None:
        return "euclidean"

    def check(self) -> None:
        signal = self.described_signal
        if not signal.is_voltage:
            raise NeuroStepError("auto needs a raw signal. For band powers use random_forest.")
        if not self._centres() or signal.samples < signal.sampling_rate / 4:
            raise NeuroStepError(
                "auto needs a quarter of a second at 10 to 26 Hz. Use preprocess=motor."
            )

    def learn(self, X: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> None:
        people = [] if self.people_ is None else list(dict.fromkeys(self.people_.tolist()))
        if len(people) > 1:
            return self._learn_from_all(X, labels, [self.people_ == name for name in people])
        self.early_, (mean, relevance) = self._inherited(self.class_names(), self.base_)
        self.centre_, features = self._centred(X, labels)
        variance = self.variance * (1 if self.base_ else 2)
        self.relevance_, relevance = relevance, np.tile(relevance, len(self._centres()))
        spread = relevance * variance / ((features**2).mean(axis=0) @ relevance + 1e-30)
        prior = priors.Prior(self.trust * mean, spread)
        weights = priors.most_probable(features, labels, prior)
        self.weights_ = weights * priors.sharpness(features, labels, groups, prior)

    def adopt(self, X: np.ndarray, base: Pretrained) -> None:
        """Become the base's classifier, centred on a person's windows, which have no labels."""
        classes = self.described_signal.classes
        self.classes_, self.shape_ = np.arange(len(classes)), X.shape[1:]
        self.base_, self.amplitude_ = base, 0.0
        self.early_, (self.weights_, self.relevance_) = self._inherited(classes, self.base_)
        self.centre_, _ = self._centred(X, np.zeros(len(X), int))

    def probabilities(self, x: Array) -> Array:
        return ops.softmax(_directions(self._vectors(x), self.centre_) @ self.weights_)

    def views(self, X: np.ndarray) -> list[View]:
        return [View(oas_covariances(X))]

    def save_checkpoint(self, path: Path) -> None:
        weights = self.weights_.reshape(len(self._centres()), -1, len(self.classes_))
        learned = {"weights": weights, "relevance": self.relevance_, "early": self.early_}
        np.savez(file := io.BytesIO(), format_version=CHECKPOINT_VERSION, **learned)
        write_bytes(path, file.getvalue())

    def _centres(self) -> list[float]:
        low, high = self.described_signal.band
        return [centre for centre in _CENTRES if low <= centre <= high]

    def _vectors(self, x: Array) -> Array:
        """`[batch, bands * pairs of channels]`: the logarithms of the bands' covariances."""
        signal, size, parts = self.described_signal, x.shape[1], []
        for centre in self._centres():
            terms = _band_terms(x.shape[2], signal.sampling_rate, centre, signal.band, self.early_)
            scatter = ops.gram(ops.project(x, terms)) + 1e-30 * np.eye(size)
            variance = ops.total(scatter * np.eye(size), 1, 2) / size
            shrunk = (1 - _SHRINKAGE) * scatter / variance + _SHRINKAGE * np.eye(size)
            shrunk = shrunk if size >= _FEWEST_FOR_RATIOS else shrunk * variance
            parts.append(upper(logm(shrunk, size / _SHRINKAGE)))
        return ops.join(parts)

    def _centred(self, X: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        vectors = np.vstack([self._vectors(X[i : i + _CHUNK]) for i in range(0, len(X), _CHUNK)])
        centre = np.average(vectors, 0, priors.balance(labels))
        return centre, _directions(vectors, centre)

    def _learn_from_all(self, X: np.ndarray, labels: np.ndarray, masks: list[np.ndarray]) -> None:
        self.early_ = self.early
        centres, each = zip(*(self._centred(X[own], labels[own]) for own in masks), strict=True)
        people = [(features, labels[own]) for features, own in zip(each, masks, strict=True)]
        features, ordered = map(np.concatenate, zip(*people, strict=True))
        size = features.shape[1]
        prior = priors.Prior(np.zeros((size, len(self.classes_))), np.full(size, _SHARED_VARIANCE))
        self.centre_, self.weights_ = (
            np.mean(centres, 0),
            priors.most_probable(features, ordered, prior),
        )
        self.relevance_ = priors.relevance(people, self.weights_, len(self._centres()))

    def _inherited(
        self, classes: tuple[str, ...], base: Pretrained | None
    ) -> tuple[float, tuple[np.ndarray, np.ndarray]]:
        """The base's `early`, weights and relevance, for this montage and these classes.

        A pair of channels or a class that the base lacks has the weight 0.
        """
        channels, bands = self.described_signal.channels, len(self._centres())
        rows, columns = np.triu_indices(len(channels))
        if base is None:
            return 0.0, (np.zeros((bands * len(rows), len(classes))), np.ones(len(rows)))
        with base.reading(), np.load(io.BytesIO(base.checkpoint)) as stored:
            base.check_version(int(stored["format_version"]), CHECKPOINT_VERSION)
            weights, relevance, early = (
                stored["weights"],
                stored["relevance"],
                float(stored["early"]),
            )
            size = len(base.signal.channels)
            place, (first, second) = np.full((size + 1, size + 1), -1), np.triu_indices(size)
            place[first, second] = place[second, first] = np.arange(len(first))
            known = base.rows_of(channels)
            pairs = place[known[rows], known[columns]]  # -1 takes the entry that is added below
            weights = np.pad(weights, ((0, 0), (0, 1), (0, 1)))[:, pairs][
                ..., base.columns_of(classes)
            ]
            relevance = np.append(relevance, np.median(relevance))[pairs]
            return early, (weights.reshape(bands * len(rows), len(classes)), relevance)
