"""Events from tables, trigger channels and other clocks."""

import shutil
from dataclasses import replace

import mne
import numpy as np
import pytest

from neurostep.data.formats.options import ReadOptions
from neurostep.data.formats.reading import read_recording
from neurostep.runtime import NeuroStepError

from helpers import writers
from helpers.recordings import planted_recording

ORIGINAL = planted_recording(trials=4)


def marks(path, **options):
    events = read_recording(path, ReadOptions(**options)).events
    return [(round(event.onset, 3), event.label) for event in events]


@pytest.fixture
def run(tmp_path):
    writers.edf(ORIGINAL, tmp_path / "run.edf")
    return tmp_path / "run.edf"


@pytest.mark.parametrize(
    "table",
    [
        "onset,label\n1.5,pié\n6,hand\n",
        "My events\n\nOnset;Trial_Type\n1,5;pié\n\n6,0;hand\n",
        "sample\tevent\n192\tpié\n768\thand\n",
        "onset\tduration\ttrial_type\n1.5\tn/a\tpié\n6\t1\thand\xa0\n",
        "onset\tduration\ttrial_type\nn/a\t1\tlost\n1.5\t1\tpié\n6\t1\thand\n",
        "label,onset (ms)\nhand,6000\npié,1500\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_a_table_beside_the_file_replaces_its_annotations(run, table, encoding):
    run.with_name("run_events.csv").write_text(table, encoding=encoding)
    assert marks(run) == [(1.5, "pié"), (6, "hand")]


def test_labels_in_another_code_page_get_a_note(run):
    run.with_name("run_events.csv").write_text("onset,label\n1.5,Ждущ\n", encoding="cp1251")
    assert "--encoding" in read_recording(run).notes[0]
    assert marks(run, encoding="cp1251") == [(1.5, "Ждущ")]


def test_onsets_past_the_end_ask_for_their_unit(run):
    run.with_name("run_events.csv").write_text("onset,label\n1500,a\n6000,b\n")
    with pytest.raises(NeuroStepError, match="--events-unit ms"):
        marks(run)
    assert marks(run, events_unit="ms") == [(1.5, "a"), (6, "b")]


def test_the_stroke_sets_table_is_in_milliseconds_and_has_phases(real_data, tmp_path):
    writers.edf(planted_recording(trials=80), path := tmp_path / "run.edf")
    for ending in ("tsv", "json"):
        published = real_data / f"liu2024/task-motor-imagery_events.{ending}"
        shutil.copy(published, tmp_path / f"run_events.{ending}")
    assert marks(path)[:4] == [(0.001, "1/1"), (2.001, "1/2"), (6.001, "1/3"), (8.001, "2/1")]


def test_an_event_in_both_annotations_and_trigger_channel_counts_once(tmp_path):
    signal = np.vstack([ORIGINAL.signal, writers.event_codes(ORIGINAL)])
    both = replace(ORIGINAL, signal=signal, channels=(*ORIGINAL.channels, "Trigger"))
    writers.npz(both, path := tmp_path / "run.npz")
    path.with_name("run_events.tsv").unlink()
    assert marks(path) == [(event.onset, event.label[1:]) for event in ORIGINAL.events]
    writers.edf(both, path := tmp_path / "both.edf")
    assert marks(path) == [(event.onset, event.label) for event in ORIGINAL.events]


def test_onsets_of_a_cropped_fif_count_from_its_first_sample(tmp_path):
    writers.to_raw(ORIGINAL).crop(4.75).save(path := tmp_path / "a_raw.fif", verbose="error")
    assert [onset for onset, _ in marks(path)] == [0.25, 4.25, 8.25]


def test_xdf_markers_stay_on_their_samples_across_a_pause(tmp_path):
    writers.xdf(ORIGINAL, path := tmp_path / "run.xdf", pause_at=7)
    assert marks(path) == [(event.onset, event.label) for event in ORIGINAL.events]
    assert read_recording(path).gaps == ((7 * 128, 7 * 128),)


def test_samples_beside_a_cropped_fif_may_count_from_either_start(tmp_path):
    writers.to_raw(ORIGINAL).crop(3).save(path := tmp_path / "a_raw.fif", verbose="error")
    path.with_name("a_raw_events.csv").write_text("sample,label\n640,a\n1152,b\n")
    with pytest.raises(NeuroStepError, match="--events-unit clock or --events-unit samples"):
        marks(path)
    assert marks(path, events_unit="clock") == [(2, "a"), (6, "b")]
    assert marks(path, events_unit="samples") == [(5, "a"), (9, "b")]


def test_mnes_annotations_as_a_table_with_a_bad_stretch(run):
    annotations = mne.Annotations([1, 2], [0, 3], ["a", "BAD_move"])
    annotations.save(run.with_name("run_events.txt"), verbose="error")
    assert (marks(run), read_recording(run).gaps) == ([(1, "a")], ((256, 640),))
