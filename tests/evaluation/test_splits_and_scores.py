from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import accuracy_score, cohen_kappa_score

from neurostep.evaluation.scores import confusion, scores
from neurostep.evaluation.splits import TRAINING_ONLY, Evaluation, assign_folds
from neurostep.runtime import NeuroStepError

from helpers.recordings import planted_trials


def folds_of(trials, name):
    return assign_folds(trials, Evaluation(name=name), seed=0)


@given(st.integers(2, 30))
def test_runs_stay_whole_and_all_are_tested(runs):
    trials = planted_trials(120, samples=2, runs=runs)
    folds = folds_of(trials, "runs")
    assert len(set(zip(trials.runs, folds, strict=True))) == runs
    assert set(folds) == set(range(min(runs, 12)))


@given(st.integers(1, 12))
def test_chronological_tests_only_after_it_trains(runs):
    folds = folds_of(planted_trials(120, samples=2, runs=runs), "chronological")
    assert set(folds) == {TRAINING_ONLY, 0}
    assert (np.diff(folds) >= 0).all()


@given(st.integers(2, 12))
def test_people_stay_whole(people):
    trials = replace(planted_trials(120, samples=2), subjects=np.arange(120) * people // 120)
    folds = folds_of(trials, "people")
    assert len(set(zip(trials.subjects, folds, strict=True))) == people
    assert set(folds) == set(range(min(people, 5)))


def test_a_class_that_only_one_run_has_is_refused():
    trials = replace(planted_trials(30, samples=2), labels=np.repeat([0, 0, 1], 10))
    with pytest.raises(NeuroStepError, match="class b has too few trials"):
        folds_of(trials, "runs")


@given(st.integers(0, 1000), st.integers(2, 5))
def test_scores_match_scikit_learn(seed, classes):
    true, predicted = np.random.default_rng(seed).integers(classes, size=(2, 50))
    found = scores(confusion(true, predicted, classes))
    assert found["accuracy"] == pytest.approx(accuracy_score(true, predicted))
    assert found["kappa"] == pytest.approx(cohen_kappa_score(true, predicted))
