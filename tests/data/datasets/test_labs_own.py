"""`files`, `bids`, and `rehab4` with a root."""

import shutil
from dataclasses import replace

import mne_bids
import numpy as np
import pytest

from neurostep.runtime import NeuroStepError

from helpers import writers
from helpers.commands import train
from helpers.datasets import class_names, load
from helpers.recordings import lab_folder, lab_overrides, planted_recording, planted_windows


def test_a_folder_per_person_and_runs_in_natural_order(tmp_path):
    people = load(*lab_folder(tmp_path, people=("José M", "bob"), runs=10))
    assert list(people) == ["bob", "José M"]
    assert list(dict.fromkeys(people["bob"].runs)) == [f"run{n}" for n in range(1, 11)]


def test_runs_in_other_formats_and_channel_orders_line_up(tmp_path):
    run = planted_recording()
    writers.csv(run, tmp_path / "a.csv")
    backwards = replace(run, signal=run.signal[::-1], channels=run.channels[::-1])
    writers.edf(backwards, tmp_path / "b.edf")
    (tmp_path / "notes.txt").write_text("The patient was tired.\n")
    (trials,) = load(*lab_overrides(tmp_path)).values()
    np.testing.assert_allclose(trials.windows[:12], trials.windows[12:], atol=2e-3)


def test_one_run_in_two_formats_is_refused(tmp_path):
    writers.csv(planted_recording(), tmp_path / "a.csv")
    writers.edf(planted_recording(), tmp_path / "a.edf")
    with pytest.raises(NeuroStepError, match=r"2 formats.*dataset\.pattern"):
        load(*lab_overrides(tmp_path))
    assert len(*load(*lab_overrides(tmp_path), "dataset.pattern=*.edf").values()) == 12


def test_without_a_map_the_events_are_listed(lab):
    with pytest.raises(NeuroStepError, match=r"events T1, T2.*dataset\.events="):
        load(*lab[:2])


def test_ready_cut_trials_are_ordered_by_name_across_classes(tmp_path):
    labels = [1, 0, 0, 1, 1, 0, 1, 0, 0, 1, 0, 1]
    for number, window in enumerate(planted_windows(labels, 256)):
        folder = tmp_path / "ab"[labels[number]]
        folder.mkdir(exist_ok=True)
        np.save(folder / f"{number}.npy", window)
    data = ["dataset=files", f"dataset.root={tmp_path}", "dataset.sampling_rate=128"]
    with pytest.raises(NeuroStepError, match=r"dataset\.unit=uV"):
        load(*data)
    assert next(iter(load(*data, "dataset.unit=uV").values())).labels.tolist() == labels


@pytest.mark.parametrize(("model", "reference"), [("csp_lda", 0.750), ("ts_lr", 0.771)])
def test_brainpad_is_level_with_mne_and_pyriemann(model, reference, real_data, tmp_path):
    data = ["dataset=files", f"dataset.root={real_data / 'brainpad'}"]
    run = train(tmp_path, f"model={model}", *data, "dataset.sampling_rate=250", "dataset.unit=uV")
    assert run.metrics["subjects"]["brainpad"]["n_trials"] == 240
    assert run.metrics["accuracy"] > reference - 0.02


def test_a_tree_written_by_mne_bids(tmp_path):
    for subject, task, run in [("01", "legs", 1), ("01", "legs", 2), ("02", "hands", 1)]:
        path = mne_bids.BIDSPath(subject, "a", task, run=run, root=tmp_path, datatype="eeg")
        raw = writers.to_raw(planted_recording(run))
        raw.info["bads"] = ["P4"]
        mne_bids.write_raw_bids(raw, path, allow_preload=True, format="EDF", verbose="error")
    shutil.copytree(tmp_path / "sub-01", tmp_path / "derivatives/clean/sub-01")
    data = ["dataset=bids", *lab_overrides(tmp_path)[1:]]
    with pytest.raises(NeuroStepError, match=r"tasks hands, legs.*dataset\.task"):
        load(*data)
    ((person, trials),) = load(*data, "dataset.task=legs").items()
    assert (person, len(trials), len(trials.channels)) == ("sub-01", 24, 7)
    expected = [{"T1": "left", "T2": "right"}[e.label] for e in planted_recording(1).events]
    assert class_names(trials)[:12] == expected


def test_simulated_files_are_read_like_a_labs_own_and_stay_marked(tmp_path):
    small = [f"dataset.simulation.{key}" for key in ("people=1", "sessions=2", "trials=8")]
    made = load("dataset=rehab4", *small, f"dataset.save_to={tmp_path}")["sim01"]
    found = load("dataset=rehab4", f"dataset.root={tmp_path}", "cache=false")["sim01"]
    np.testing.assert_array_equal(found.windows, made.windows)
    assert (found.simulated, found.windows.shape) == (True, (16, 64, 625))


def test_a_labs_rehab4_is_not_called_simulated(tmp_path):
    run = planted_recording()
    events = [event._replace(label=f"T{1 + n % 4}") for n, event in enumerate(run.events)]
    writers.brainvision(replace(run, events=events), tmp_path / "ann/day1.vhdr")
    trials = load("dataset=rehab4", f"dataset.root={tmp_path}")["ann"]
    assert not trials.simulated
    order = ["left_flexion", "right_flexion", "left_extension", "right_extension"]
    assert class_names(trials) == order * 3
