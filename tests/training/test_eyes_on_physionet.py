"""The known case: on PhysioNet, the eyes follow the cue. With few folds, to be quick."""

import pytest

from helpers.commands import inspect, physionet, train

pytestmark = pytest.mark.slow


def pooled_eegnet(real_data, folder, *words):
    split = ["evaluation=people", "controls=true"]
    return train(folder, "model=eegnet", *physionet(real_data / "physionet16"), *split, *words)


def test_the_whole_trial_is_explained_by_the_eyes(real_data, tmp_path):
    brief = ["evaluation.folds=2", "model.max_epochs=4"]
    run = pooled_eegnet(real_data, tmp_path, "preprocess=wide", *brief)
    assert run.metrics["accuracy"] > 0.7
    assert "explained by the eyes" in inspect(run.path / "models/pooled.onnx")["warnings"][0]


def test_the_motor_rhythms_are_learned_across_people_and_are_not(real_data, tmp_path):
    metrics = pooled_eegnet(real_data, tmp_path, "evaluation.folds=2").metrics
    assert metrics["accuracy"] > 0.55
    assert (metrics["warnings"], metrics["verdict"]) == ([], "This score passed every check.")
