"""Scores that must not be believed."""

from dataclasses import replace

import numpy as np
import pytest

from neurostep.data.trials import join
from neurostep.evaluation.copies import copy_warnings
from neurostep.evaluation.splits import Evaluation, assign_folds, split_warnings

from helpers.commands import inspect, physionet, succeed, train
from helpers.datasets import load
from helpers.recordings import lab_overrides, planted_trials


def test_a_cleaned_copy_beside_its_original_is_called_out_everywhere(real_data, tmp_path):
    (person := tmp_path / "data/ann").mkdir(parents=True)
    for run in ("06", "10"):
        (person / f"{run}.edf").symlink_to(real_data / f"physionet64/S001/S001R{run}.edf")
    succeed("clean", person / "06.edf", "-o", person / "06-clean.vhdr")
    run = train(tmp_path / "run", "model=csp_lda", *lab_overrides(person.parent))
    (warning,) = run.metrics["warnings"]
    assert "are copies: 15 trials" in warning and "ann/06-clean" in warning
    assert warning in run.console
    assert warning in (run.path / "report.html").read_text(encoding="utf-8")
    assert inspect(run.path / "models/ann.onnx")["warnings"] == [warning]


@pytest.mark.parametrize("channels", ["null", "Oz"])
def test_real_runs_are_no_copies(real_data, channels):
    data = physionet(real_data / "physionet64", "dataset.task=feet_rest")
    people = load(*data, f"preprocess.channels={channels}", "preprocess.length=1")
    assert copy_warnings(join(list(people.values()))) == []


@pytest.mark.parametrize("samples", [5, 256])
def test_the_same_files_under_two_people_are_copies(samples):
    ann = planted_trials(30, samples=samples, runs=1)
    assert copy_warnings(ann) == []
    (warning,) = copy_warnings(join([ann, replace(ann, subjects=np.array(["bob"] * 30))]))
    assert warning.startswith("ann/0 and bob/0 are copies")


def test_a_stimulators_artifact_in_every_trial_is_no_copy():
    trials = planted_trials()
    assert copy_warnings(replace(trials, windows=trials.windows + 20 * trials.windows[0])) == []


@pytest.mark.parametrize(
    ("labels", "evaluation", "message"),
    [
        ([0, 1] * 10 + [0] * 10, "chronological", "no test trial of b"),
        ([0] * 15 + [1] * 15, "runs", "one class after the other"),
    ],
)
def test_a_split_that_cannot_show_the_classes(labels, evaluation, message):
    trials = replace(planted_trials(30, runs=1), labels=np.array(labels))
    (warning,) = split_warnings(trials, assign_folds(trials, Evaluation(name=evaluation), 0))
    assert message in warning
