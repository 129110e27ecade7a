import numpy as np
import pytest
import scipy.io

from neurostep.data.formats.options import ReadOptions
from neurostep.data.formats.reading import read_recording
from neurostep.runtime import NeuroStepError

SIGNAL = np.random.default_rng(0).normal(0, 10, (100, 200)).astype(np.float32)


def read(path, **options):
    return read_recording(path, ReadOptions(sampling_rate=128, unit="uV", **options))


def test_orientation_is_asked_for_where_both_fit(tmp_path):
    np.save(path := tmp_path / "a.npy", SIGNAL)
    with pytest.raises(NeuroStepError, match="--orientation channels_by_samples"):
        read(path)
    np.testing.assert_array_equal(read(path, orientation="samples_by_channels").signal, SIGNAL.T)


def test_the_only_orientation_that_fits_is_taken(tmp_path):
    np.save(path := tmp_path / "a.npy", SIGNAL[:8].T.astype(np.int16))
    np.testing.assert_array_equal(read(path).signal, SIGNAL[:8].astype(np.int16))


def test_one_of_two_signals_must_be_chosen(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"s": {"raw": SIGNAL[:8], "clean": SIGNAL[8:16]}})
    with pytest.raises(NeuroStepError, match="--variable"):
        read(path)
    np.testing.assert_array_equal(read(path, variable="s.clean").signal, SIGNAL[8:16])


def test_a_stack_of_trials_keeps_its_labels_and_its_joints(tmp_path):
    np.savez(path := tmp_path / "a.npz", X=SIGNAL[:24].reshape(3, 8, 200), y=[2, 1, 2])
    found = read(path)
    assert [event.label for event in found.events] == ["2", "1", "2"]
    assert found.gaps == ((200, 200), (400, 400))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_pickles_are_never_loaded(name, save, tmp_path):
    save(tmp_path / name, np.array([Trap(tmp_path / "sprung")]))
    with pytest.raises(NeuroStepError, match="pickled"):
        read(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(("samples", "cause"), [(10**7, "truncated"), (10**12, "over the limit")])
def test_a_header_that_overclaims_is_refused(samples, cause, tmp_path):
    with (path := tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (8, samples)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(NeuroStepError, match=cause):
        read(path)


def cell(items):
    holder = np.empty(len(items), object)
    holder[:] = list(items)
    return holder


def test_fieldtrips_trials_with_their_cues_at_zero(tmp_path):
    trials, names = SIGNAL[:24].reshape(6, 4, 200), cell(["C3", "C4", "Cz", "Pz"])
    data = {"trial": cell(trials), "time": cell([np.arange(200) / 128 - 0.5] * 6), "label": names}
    data |= {"fsample": 128, "trialinfo": [[1], [2]] * 3, "sampleinfo": np.ones((6, 2))}
    scipy.io.savemat(path := tmp_path / "a.mat", {"data": data})
    found = read(path)
    np.testing.assert_array_equal(found.signal, np.hstack(trials))
    assert [(e.onset, e.label) for e in found.events[:2]] == [(0.5, "1"), (200 / 128 + 0.5, "2")]
    scipy.io.savemat(path, {"data": data | {"trial": cell([trials[0], trials[1, :, :150]])}})
    with pytest.raises(NeuroStepError, match="differ in length"):
        read(path)


@pytest.mark.parametrize("name", ["trigger", "y", "events", "cues"])
def test_events_in_a_variable_of_their_own(name, tmp_path):
    codes = np.array([[64, 0, 3]]) if name == "events" else 3 * (np.arange(200) == 64)
    np.savez(path := tmp_path / "a.npz", X=SIGNAL[:8], **{name: codes})
    found = read(path, trigger="cues" if name == "cues" else None)
    assert (len(found.channels), [(e.onset, e.label) for e in found.events]) == (8, [(0.5, "3")])


def test_a_sensor_among_numbered_channels_is_no_eeg(tmp_path):
    np.savez(path := tmp_path / "a.npz", X=SIGNAL[:4], channels=["Ch1", "Ch2", "Ch3", "Force"])
    assert read(path).kinds == ("eeg", "eeg", "eeg", "other")
