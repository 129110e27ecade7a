"""Fitted scikit-learn steps as graph operations. Register a step with `@to_graph.register`."""

from functools import singledispatch
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline

from neurostep.export import ops
from neurostep.export.graph import Tensor


class TraceableStep(TransformerMixin, BaseEstimator):
    """A step whose `transform` is written with `ops`, and so is its own graph."""


@singledispatch
def to_graph(step: Any, x: Tensor) -> Tensor:
    """What `step.transform` does to `x`, or `step.predict_proba` for a classifier."""
    raise TypeError(f"{type(step).__name__} has no graph. Register one with to_graph.register.")


@to_graph.register
def _traceable(step: TraceableStep, x: Tensor) -> Tensor:
    return step.transform(x)


@to_graph.register
def _pipeline(pipeline: Pipeline, x: Tensor) -> Tensor:
    for _, step in pipeline.steps:
        x = to_graph(step, x)
    return x


@to_graph.register(LogisticRegression)
@to_graph.register(LinearDiscriminantAnalysis)
def _linear_classifier(step: Any, x: Tensor) -> Tensor:
    weights, bias = step.coef_, step.intercept_
    if len(weights) == 1:  # two classes: the one score is the log odds of the second
        weights, bias = np.vstack([0 * weights, weights]), np.hstack([0, bias])
    return ops.softmax(x @ weights.T + bias)
