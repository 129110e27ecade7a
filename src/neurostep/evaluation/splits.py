"""Which trials train and which test. Runs, blocks and people stay whole."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from neurostep.data.trials import Trials
from neurostep.runtime.errors import NeuroStepError, listing

FEWEST_TO_TRAIN = 2  # trials of each class, in every fold
TRAINING_ONLY = -1


@dataclass(kw_only=True)
class Evaluation:
    name: Literal["runs", "chronological", "people", "none"]
    folds: Annotated[int, Field(ge=2)] = 5  # of people, or of a single run
    max_folds: Annotated[int, Field(ge=2)] = 12  # more runs than this share folds
    test_share: Annotated[float, Field(gt=0, lt=1)] = 0.3


def _in_order(names: np.ndarray) -> tuple[np.ndarray, int]:
    """Each name's rank by first appearance, and how many names there are."""
    rank = {name: index for index, name in enumerate(dict.fromkeys(names.tolist()))}
    return np.array([rank[name] for name in names.tolist()]), len(rank)


def _stretches(position: np.ndarray, count: int, folds: int) -> np.ndarray:
    """Positions from 0 to `count` in at most `folds` even stretches."""
    return position * min(folds, count) // count


def person_folds(trials: Trials, evaluation: Evaluation) -> tuple[np.ndarray, str | None]:
    """For one person's trials, the fold that tests each (or TRAINING_ONLY), and a note."""
    position, count = _in_order(trials.runs)
    is_single = count == 1
    if is_single:
        position, count = np.arange(len(trials)), len(trials)
    if evaluation.name == "chronological":
        tested = min(count - 1, max(1, round(evaluation.test_share * count)))
        note = "A single run: its earlier trials train and its later trials test."
        return np.where(position >= count - tested, 0, TRAINING_ONLY), note if is_single else None
    folds = evaluation.folds if is_single else evaluation.max_folds
    if is_single:
        note = f"A single run, so it is scored by {min(folds, count)} folds in time order."
    else:
        note = f"The {count} runs share {folds} folds, in time order."
    return _stretches(position, count, folds), note if is_single or count > folds else None


def assign_folds(trials: Trials, evaluation: Evaluation, seed: int) -> np.ndarray:
    """The fold that tests each trial, or TRAINING_ONLY. Each fold trains on all other trials."""
    folds = np.full(len(trials), TRAINING_ONLY)
    person, people = _in_order(trials.subjects)
    if evaluation.name == "people":
        if people < 2:
            raise NeuroStepError(
                "evaluation=people needs two people or more. Add some, or use evaluation=runs."
            )
        shuffled = np.random.default_rng(seed).permutation(people)
        folds = _stretches(shuffled[person], people, evaluation.folds)
    elif evaluation.name != "none":
        for own in (np.flatnonzero(person == index) for index in range(people)):
            folds[own] = person_folds(trials.take(own), evaluation)[0]
    for fold in np.unique(folds[folds != TRAINING_ONLY]):
        counts = np.bincount(trials.labels[folds != fold], minlength=len(trials.classes))
        if counts.min() < FEWEST_TO_TRAIN:
            raise NeuroStepError(
                f"The class {trials.classes[counts.argmin()]} has too few trials: without fold "
                f"{fold + 1}, {counts.min()} are left to train on, and {FEWEST_TO_TRAIN} are "
                "needed. Record each class in several runs, and throughout each."
            )
    return folds


def split_warnings(trials: Trials, folds: np.ndarray) -> list[str]:
    """A sentence for each person whose test trials cannot show how well the classes part."""
    warnings = []
    for person in dict.fromkeys(trials.subjects.tolist()):
        own = trials.subjects == person
        labels, tested = trials.labels[own], set(trials.labels[own & (folds != TRAINING_ONLY)])
        if untested := [name for i, name in enumerate(trials.classes) if i not in tested]:
            warnings.append(
                f"{person} has no test trial of {listing(untested)}, so the score says nothing "
                "of that class. Check the events of the later runs, or use evaluation=runs."
            )
        elif np.count_nonzero(np.diff(labels)) < len(trials.classes):
            warnings.append(
                f"The trials of {person} come one class after the other, so drift can pass for "
                "imagery. Mix the classes when recording; name ready-cut files by time."
            )
    return warnings
