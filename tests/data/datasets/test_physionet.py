from dataclasses import replace

import pytest

from neurostep.data.formats.reading import read_recording
from neurostep.runtime import NeuroStepError

from helpers import writers
from helpers.commands import physionet, refusal, train
from helpers.datasets import load
from helpers.server import serving

FISTS = {"left_fist": 23, "right_fist": 22}
FEET = {"both_fists": 21, "both_feet": 24}


@pytest.fixture
def root(real_data):
    return real_data / "physionet64"


@pytest.mark.parametrize(
    ("task", "runs", "counts"),
    [
        ("left_right", "4 8 12", FISTS),
        ("fists_feet", "6 10 14", FEET),
        ("four", "4 6 8 10 12 14", FISTS | FEET),
        ("feet_rest", "6 10 14", {"both_feet": 24, "rest": 45}),
        ("rest_imagery_motion", "5 6 9 10 13 14", {"rest": 90, "imagery": 24, "motion": 22}),
    ],
)
def test_each_task_has_its_runs_and_classes(root, task, runs, counts):
    trials = load(*physionet(root, f"dataset.task={task}", "dataset.subjects=1"))["S001"]
    assert (list(dict.fromkeys(trials.runs)), trials.class_counts()) == (runs.split(), counts)
    assert trials.windows.shape[1:] == (64, 480)


def test_people_without_the_runs_are_left_out_with_a_note(root, tmp_path):
    run = train(tmp_path, "model=csp_lda", *physionet(root, "dataset.task=four"))
    assert list(run.metrics["subjects"]) == ["S001", "S004"]
    assert "Left out, for lack of the runs" in run.notes
    assert "Left out, for lack of the runs" in run.console


def test_a_single_run_is_scored_in_time_order_with_a_note(root, tmp_path):
    run = train(tmp_path, "model=csp_lda", *physionet(root, "dataset.task=fists_feet"))
    assert len(run.metrics["subjects"]) == 13
    person = next(name for name, score in run.metrics["subjects"].items() if score["n_trials"] < 20)
    folds = [row["fold"] for row in run.predictions if row["subject"] == person]
    assert "".join(folds) == "111222333444555"
    assert "5 folds in time order" in run.notes


def test_a_person_at_another_rate_joins_the_pool(root, tmp_path):
    for name in ("S001", "S004"):
        (tmp_path / name).symlink_to(root / name)
    run = read_recording(root / "S001/S001R06.edf")
    slow = writers.to_raw(run).resample(128, verbose="error").get_data() * 1e6
    writers.edf(replace(run, signal=slow, sampling_rate=128), tmp_path / "S088R06.edf")
    data = physionet(tmp_path, "dataset.task=fists_feet", "evaluation=people")
    pooled = train(tmp_path / "run", "model=csp_lda", *data)
    assert pooled.metrics["subjects"]["S088"]["n_trials"] == 15
    assert "128 Hz were resampled to 160 Hz" in pooled.notes


@pytest.mark.usefixtures("empty_cache")
def test_without_a_root_files_are_downloaded_against_published_checksums(root):
    names = [f"S001/S001R{run:02}.edf" for run in (4, 8, 12)]
    with serving({name: (root / name).read_bytes() for name in names}) as server:
        data = ["dataset=physionet", "dataset.subjects=1", f"dataset.url={server.url}"]
        genuine, server.files[names[2]] = server.files[names[2]], server.files[names[0]]
        with pytest.raises(NeuroStepError, match="wrong checksum"):
            load(*data)
        server.files[names[2]] = genuine
        assert load(*data)["S001"].class_counts() == FISTS
    assert [name for name, _ in server.requests] == [*names, names[2]]


@pytest.mark.usefixtures("empty_cache")
def test_a_server_that_fails_is_not_asked_for_every_person(tmp_path):
    with serving({}) as server:
        data = ["dataset=physionet", f"dataset.url={server.url}", f"output={tmp_path / 'run'}"]
        assert "status 404" in refusal("train", "model=csp_lda", *data)
    assert len(server.requests) == 1


def test_an_unknown_task_or_person_is_named(root, tmp_path):
    start = ["train", "model=csp_lda", f"output={tmp_path}"]
    assert "Did you mean fists_feet" in refusal(*start, *physionet(root, "dataset.task=fist_feet"))
    assert "no person '999'" in refusal(*start, *physionet(root, "dataset.subjects=999"))
