"""What every decoder in conf/model must do."""

from dataclasses import replace

import numpy as np
import onnx
import pytest

from neurostep.cli.overrides import choices
from neurostep.export.decoder_file import build_model
from neurostep.runtime.decoder import open_session, run_session
from neurostep.training.fit import fit_decoder

from helpers.datasets import plan_for
from helpers.recordings import planted_trials


def hard_montage(trials):
    """An average reference and a flat channel: rank 6 of 8."""
    windows = trials.windows - trials.windows[:, 1:].mean(axis=1, keepdims=True)
    windows[:, 0] = 0
    return replace(trials, windows=windows)


TRAINING = hard_montage(planted_trials(120, classes=3, samples=128))
HELD_OUT = hard_montage(planted_trials(150, classes=3, samples=128, seed=1))


def fit(name, trials=TRAINING, seed=0, epochs=40):
    plan = plan_for(f"model={name}")
    if "max_epochs" in plan.model.get_params():
        plan.model.set_params(max_epochs=epochs, learning_rate=0.005)
    return fit_decoder(trials, plan.preprocess, plan.model, seed)


def accuracy(fitted):
    return np.mean(fitted.predict_proba(HELD_OUT.windows).argmax(axis=1) == HELD_OUT.labels)


@pytest.fixture(scope="module", params=choices("model"))
def name(request):
    return request.param


@pytest.fixture(scope="module")
def fitted(name):
    return fit(name)


@pytest.fixture(scope="module")
def graph(fitted):
    return build_model(fitted, TRAINING.windows[0])


@pytest.fixture(scope="module")
def answers(graph):
    session = open_session(graph.SerializeToString())
    return lambda windows: run_session(session, windows)


def test_its_class_and_its_config_have_the_same_defaults(name):
    configured = plan_for(f"model={name}").model
    assert configured.get_params() == type(configured)().get_params()


def test_it_learns_a_planted_effect(fitted):
    assert accuracy(fitted) > 0.8


def test_it_learns_nothing_from_noise(name):
    noise = np.random.default_rng(5).normal(0, 10, TRAINING.windows.shape).astype(np.float32)
    fitted = fit(name, replace(TRAINING, windows=noise[::-1]), epochs=5)
    assert np.mean(fitted.predict_proba(noise).argmax(axis=1) == TRAINING.labels) < 0.47


def test_the_seed_repeats_the_result(name):
    first, second = (fit(name, seed=3, epochs=2).predict_proba(HELD_OUT.windows) for _ in "12")
    np.testing.assert_array_equal(first, second)


def test_the_graph_is_the_fitted_model(fitted, answers):
    expected = fitted.predict_proba(HELD_OUT.windows)
    np.testing.assert_allclose(answers(HELD_OUT.windows), expected, atol=1e-4)


def test_the_graph_holds_for_windows_unlike_the_training_data(fitted, answers):
    odd = planted_trials(6, samples=128).windows
    odd[0, 2] *= 300
    odd[1, 3:] = 0
    odd[2] = odd[2, :1]
    odd[3] *= 1e-2
    np.testing.assert_allclose(answers(odd), fitted.predict_proba(odd), atol=1e-3)


def test_a_window_is_answered_from_itself_alone(answers):
    alone = np.concatenate([answers(window[None]) for window in HELD_OUT.windows[:5]])
    np.testing.assert_allclose(alone, answers(HELD_OUT.windows)[:5], atol=1e-5)


def test_offsets_and_drift_change_nothing(answers):
    offsets = np.linspace(-60_000, 60_000, 8)[:, None] + np.linspace(0, 300, 128)
    shifted = (HELD_OUT.windows + offsets).astype(np.float32)
    np.testing.assert_allclose(answers(shifted), answers(HELD_OUT.windows), atol=5e-3)


def test_the_graph_has_the_standard_ports_and_operators_and_no_paths(graph):
    assert {node.domain for node in graph.graph.node} == {""}
    ports = [*graph.graph.input, *graph.graph.output]
    assert [onnx.helper.printable_value_info(port) for port in ports] == [
        "%eeg[FLOAT, batchx8x128]",
        "%probabilities[FLOAT, batchx3]",
    ]
    assert b".py" not in b"".join(node.SerializeToString() for node in graph.graph.node)
