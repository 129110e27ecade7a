"""The decoders' classes, as a notebook and MOABB use them."""

import numpy as np
import pytest
from sklearn.model_selection import cross_val_score

from neurostep import models
from neurostep.config.files import choices
from neurostep.models import Fbcsp, TsLr
from neurostep.runtime import NeuroStepError

from helpers.datasets import config_for
from helpers.epochs import arrays, epochs_of


@pytest.mark.parametrize("name", choices("model"))
def test_each_class_imports_by_name_and_can_be_shown(name):
    model = config_for(f"model={name}").model
    assert getattr(models, type(model).__name__) is type(model)
    assert type(model).__name__ in dir(models)
    assert "fit" in dir(model) and type(model).__name__ in model._repr_html_()


def test_a_fitted_model_without_a_description_can_be_shown():
    model = TsLr().fit(*arrays())
    assert "classes_" in dir(model) and "TsLr" in model._repr_html_()


def test_epochs_give_channels_rate_unit_and_classes():
    model, later = Fbcsp().fit(epochs_of(1, 2)), epochs_of(3)
    answers = model.predict_proba(later.get_data() * 1e6)
    later.reorder_channels(later.ch_names[::-1])
    np.testing.assert_array_equal(model.predict_proba(later), answers)
    assert model.score(later, np.array(["left", "right"])[later.events[:, 2] - 1]) == 1
    with pytest.raises(NeuroStepError, match="Resample them"):
        model.predict(later.resample(100, verbose="error"))


def test_scikit_learn_can_split_epochs():
    epochs = epochs_of(1, 2)
    assert cross_val_score(Fbcsp(), epochs, epochs.events[:, 2], cv=2).min() > 0.9


@pytest.mark.parametrize(("training", "later"), [(1, 1e-6), (1e-6, 1), (1, 1e3)])
def test_another_unit_than_in_training_is_refused(training, later):
    X, y = arrays()
    with pytest.raises(NeuroStepError, match="their unit differs"):
        TsLr().fit(X * training, y).predict(X * later)


@pytest.mark.filterwarnings("ignore")  # MOABB's own
def test_moabb_evaluates_them_on_epochs(tmp_path, monkeypatch):
    for name in ("MNE_DATA", "_MNE_FAKE_HOME_DIR", "MOABB_RESULTS"):
        monkeypatch.setenv(name, str(tmp_path))
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import CrossSessionEvaluation
    from moabb.paradigms import LeftRightImagery

    dataset = FakeDataset(["left_hand", "right_hand"], n_subjects=1, n_runs=1, seed=0)
    options = {"return_epochs": True, "overwrite": True, "hdf5_path": str(tmp_path)}
    evaluation = CrossSessionEvaluation(LeftRightImagery(), [dataset], **options)
    table = evaluation.process({"fbcsp": Fbcsp(), "ts_lr": TsLr()})
    assert len(table) == 4 and table.score.between(0.2, 0.8).all()  # its signal is noise
