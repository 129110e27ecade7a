"""Training on PhysioNet's recordings (Schalk et al. 2004)."""

import json
import re

import mne
import numpy as np
import onnxruntime
import pytest

from neurostep.cli.overrides import choices
from neurostep.data.trials import join
from neurostep.evaluation.scores import person_scores
from neurostep.training.scoring import Experiment

from helpers.commands import physionet, train
from helpers.datasets import held_out, load, plan_for

FEET = ("dataset.task=fists_feet", "dataset.subjects=S001")
SPATIAL = re.compile("csp|mdm|^ts_|^(src|twfb|otfwrgd|rllfc)$")


@pytest.mark.parametrize("model", choices("model"))
def test_every_decoder_trains_on_64_channels_and_four_classes(model, real_data, tmp_path):
    data = physionet(real_data / "physionet64", "dataset.task=four", "dataset.subjects=S001")
    keys = plan_for(f"model={model}").model.get_params()
    brief = [f"model.{key}=2" for key in ("max_epochs", "generations") if key in keys]
    run = train(tmp_path, f"model={model}", *data, *brief, "evaluation=chronological")
    assert np.sum(run.metrics["confusion"]) == 30
    assert (run.path / "models/S001.onnx").is_file()


@pytest.mark.parametrize("model", [name for name in choices("model") if SPATIAL.search(name)])
def test_csp_and_riemannian_decoders_tell_fists_from_feet(model, real_data, tmp_path):
    run = train(tmp_path, f"model={model}", *physionet(real_data / "physionet64", *FEET))
    assert run.metrics["accuracy"] >= 0.7


@pytest.mark.slow
@pytest.mark.parametrize(("model", "reference"), [("csp_lda", 0.630), ("ts_lr", 0.659)])
def test_52_people_score_as_with_mne_and_pyriemann(model, reference, real_data, tmp_path):
    metrics = train(tmp_path, f"model={model}", *physionet(real_data / "physionet16")).metrics
    assert len(metrics["subjects"]) == 52
    assert metrics["accuracy"] == pytest.approx(reference, abs=0.02)


@pytest.mark.slow
def test_psd3d_learns_across_people(real_data):
    """Few folds and epochs, and no final fit, to be quick. With 2,340 trials, luck reaches 53%."""
    plan = plan_for("model=psd3d", "evaluation=people", "evaluation.folds=3", "model.max_epochs=15")
    everyone = join(list(load(*physionet(real_data / "physionet16")).values()))
    assert person_scores(held_out(Experiment.of(everyone, plan)))["accuracy"] > 0.55


@pytest.mark.parametrize("model", ["csp_lda", "ts_lr"])
def test_onnx_runtime_alone_decodes_a_later_run_at_any_offset(model, real_data, tmp_path):
    root = real_data / "physionet64"
    train(tmp_path, f"model={model}", *physionet(root, *FEET, "dataset.runs=[6,10]"))
    session = onnxruntime.InferenceSession(tmp_path / "models/S001.onnx")
    about = json.loads(session.get_modelmeta().custom_metadata_map["neurostep"])
    raw = mne.io.read_raw_edf(root / "S001/S001R14.edf", verbose="error")
    mne.datasets.eegbci.standardize(raw)
    signal = raw.get_data(about["channels"], units="uV").astype(np.float32)
    cues = [cue for cue in raw.annotations if cue["description"] != "T0"]
    firsts = [round((c["onset"] + about["window_start"]) * about["sampling_rate"]) for c in cues]
    windows = np.stack([signal[:, first : first + about["window_samples"]] for first in firsts])
    plain, shifted = (session.run(None, {"eeg": windows + offset})[0] for offset in (0, 50_000))
    true = [{"T1": "both_fists", "T2": "both_feet"}[cue["description"]] for cue in cues]
    assert np.mean(np.take(about["classes"], plain.argmax(axis=1)) == true) >= 0.8
    np.testing.assert_allclose(shifted, plain, atol=1e-4)
