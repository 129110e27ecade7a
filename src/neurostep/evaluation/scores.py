"""Scores of held-out predictions."""

from typing import Any

import numpy as np


def confusion(true: np.ndarray, predicted: np.ndarray, n_classes: int) -> np.ndarray:
    """Counts, with a row per true class and a column per predicted class."""
    pairs = np.bincount(true * n_classes + predicted, minlength=n_classes**2)
    return pairs.reshape(n_classes, n_classes)


def scores(matrix: np.ndarray) -> dict[str, Any]:
    """Accuracy, Cohen's kappa, and `chance`: the accuracy of always naming the commonest class."""
    total = matrix.sum()
    if not total:
        return {"accuracy": None, "kappa": None, "chance": None}
    accuracy = np.trace(matrix) / total
    by_luck = matrix.sum(axis=0) @ matrix.sum(axis=1) / total**2
    return {
        "accuracy": float(accuracy),
        "kappa": float((accuracy - by_luck) / (1 - by_luck)) if by_luck < 1 else 0.0,
        "chance": float(matrix.sum(axis=1).max() / total),
    }


def mean_scores(people: list[dict[str, Any]]) -> dict[str, float | None]:
    """Each person counts the same, however many trials they have."""
    scored = [person for person in people if person["accuracy"] is not None]
    return {
        key: float(np.mean([person[key] for person in scored])) if scored else None
        for key in ("accuracy", "kappa", "chance")
    }
