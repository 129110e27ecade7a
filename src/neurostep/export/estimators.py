"""Fitted scikit-learn steps as graph operations. Register a step with `@to_graph.register`."""

from functools import singledispatch
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.feature_selection import SelectorMixin
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from neurostep.export import ops
from neurostep.export.graph import Array, NoGraph, Tensor

_ANSWERS = ("predict_proba", "decision_function", "transform")


class TraceableStep(TransformerMixin, BaseEstimator):
    """A step whose `transform` is written with `ops`, and so is its own graph."""


class FixedStep(TraceableStep):
    """One that learns nothing."""

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        return self


def through(step: Any, x: Array) -> Array:
    """The fitted step's answer to an array, or its graph for a tensor.

    The answer is probabilities, an SVM's decision `[batch, 1]`, or transformed features.
    """
    if isinstance(x, Tensor):
        return to_graph(step, x)
    if isinstance(step, Pipeline):
        return _pipeline(step, x)
    answer = next(getattr(step, name) for name in _ANSWERS if hasattr(step, name))(x)
    return answer[:, None] if answer.ndim == 1 else answer


@singledispatch
def to_graph(step: Any, x: Tensor) -> Tensor:
    """What `through` computes for an array."""
    raise no_graph(step)


def no_graph(step: Any, setting: str = "") -> NoGraph:
    """`setting` is that of the step which is the cause, if another would do."""
    name = f"{type(step).__name__}({setting})" if setting else type(step).__name__
    return NoGraph(f"The step {name} cannot become an ONNX graph. Replace it, for a decoder file.")


@to_graph.register
def _traceable(step: TraceableStep, x: Tensor) -> Tensor:
    return step.transform(x)


@to_graph.register
def _pipeline(pipeline: Pipeline, x: Array) -> Array:
    for _, step in pipeline.steps:
        if not hasattr(step, "fit_resample"):  # oversampling is for training only
            x = through(step, x)
    return x


@to_graph.register
def _scaler(step: StandardScaler, x: Tensor) -> Tensor:
    centred = x - step.mean_ if step.with_mean else x
    return centred / step.scale_ if step.with_std else centred


@to_graph.register
def _selector(step: SelectorMixin, x: Tensor) -> Tensor:
    return ops.take(x, step.get_support(indices=True))


@to_graph.register(LogisticRegression)
@to_graph.register(LinearDiscriminantAnalysis)
def _linear_classifier(step: Any, x: Tensor) -> Tensor:
    weights, bias = step.coef_, step.intercept_
    if len(weights) == 1:  # two classes: the one score is the log odds of the second
        weights, bias = np.vstack([0 * weights, weights]), np.hstack([0, bias])
    return ops.softmax(x @ weights.T + bias)


@to_graph.register
def _two_class_svm(step: SVC, x: Tensor) -> Tensor:
    if step.kernel != "rbf" or len(step.classes_) != 2:
        raise no_graph(step, f"kernel={step.kernel!r}")
    kernel = ops.exp(ops.squared_distances(x, step.support_vectors_) * -step._gamma)
    return kernel @ step.dual_coef_.T + step.intercept_


@to_graph.register
def _naive_bayes(step: GaussianNB, x: Tensor) -> Tensor:
    gaps = ops.reshape(x, 1, x.shape[1]) - step.theta_
    bias = np.log(step.class_prior_) - 0.5 * np.log(step.var_).sum(axis=1)
    return ops.softmax(bias - ops.total(gaps * gaps / (2 * step.var_), 2, keep=False))


@to_graph.register
def _neighbours(step: KNeighborsClassifier, x: Tensor) -> Tensor:
    if step.weights != "uniform" or step.effective_metric_ != "euclidean":
        raise no_graph(step, f"weights={step.weights!r}, metric={step.metric!r}")
    nearest = ops.smallest(ops.squared_distances(x, step._fit_X), step.n_neighbors)
    return ops.mean(ops.lookup(np.eye(len(step.classes_))[step._y], nearest), 1, keep=False)


@to_graph.register(DecisionTreeClassifier)
@to_graph.register(ExtraTreesClassifier)
@to_graph.register(RandomForestClassifier)
def _forest(step: Any, x: Tensor) -> Tensor:
    """All trees descend together, a level a step. A leaf is its own child, and so waits."""
    trees = [estimator.tree_ for estimator in getattr(step, "estimators_", [step])]
    sizes = [tree.node_count for tree in trees]
    roots = np.cumsum([0, *sizes[:-1]])
    feature, exact, value = (
        np.concatenate([getattr(tree, name) for tree in trees])
        for name in ("feature", "threshold", "value")
    )
    children = np.vstack([np.c_[tree.children_left, tree.children_right] for tree in trees])
    own, first = np.arange(len(feature))[:, None], np.repeat(roots, sizes)[:, None]
    children = np.where(children < 0, own, children + first).astype(np.int32).ravel()
    # scikit-learn compares float32 features with float64 thresholds; rounded down, they agree.
    threshold = exact.astype(np.float32)
    threshold = np.where(threshold > exact, np.nextafter(threshold, -np.inf), threshold)
    feature, x = feature.clip(0).astype(np.int32), ops.cast(x, np.float32)
    node = ops.cast(ops.take(x, [0]) > np.inf, np.int32) + roots  # zeros, one for each window
    for _ in range(max(tree.max_depth for tree in trees)):
        is_above = ops.take_along(x, ops.lookup(feature, node)) > ops.lookup(threshold, node)
        node = ops.lookup(children, node * 2 + ops.cast(is_above, np.int32))
    return ops.mean(ops.lookup(value[:, 0].astype(np.float32), node), 1, keep=False)
