"""Mistakes on the command line, and text that must stay text."""

import json
import re
import subprocess
import sys
import time
from dataclasses import replace

import pytest

from neurostep.config.files import choices, config_folder

from helpers.commands import attempt, refusal, succeed, train
from helpers.datasets import config_for
from helpers.recordings import lab_folder


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("model=ts_lt", "Did you mean ts_lr?"),
        ("model=csp_lda,ts_lr", "Add -m"),
        ("modle=ts_lr", "Did you mean model?"),
        ("preprocess.bnad=[8,30]", "Did you mean preprocess.band?"),
        ("preprocess.notch=55", "50 or 60"),
        ("model.n_filters=0", "model.n_filters=0 is not valid"),
        ("scope=everyone", "'person' or 'pooled'"),
        ("evaluation=people scope=person", "Use scope=pooled"),
        ("dataset.root=nowhere", "nowhere does not exist"),
        ("dataset.events=A:left,B:right", "its events are T1, T2"),
        ("dataset.events=T1:left,T2:right,T3:feet", "class feet has too few trials"),
        ("preprocess.channels=C3,C9", "lacks the channel C9"),
        ("preprocess.reject=1", "over preprocess.reject"),
        ("preprocess.start=9", "Lower preprocess.start"),
        ("dataset.unit=tesla", "Unknown unit"),
        ("model=eegnet model.accelerator=abacus", "model.accelerator=auto"),
        ("dataset.events=T1:left,T3:right", "no event T3"),
        ("dataset.events=T1:left,T1:right,T2:feet", "gives T1 two classes"),
        ("model.name=eegnet", "Choose with model=NAME"),
        ("evaluation=null", "Choose from: chronological"),
        ("seed=1,2", "add -m"),
        ("preprocess.band=8-30", "preprocess.band=[8,30]"),
        ("-m --cfg job", "Leave out -m"),
        ("--config-name config", "Unknown flag"),
        ("baseline=[0,-1]", "baseline=[-2,0]"),
        ("evaluation=holdout evaluation.test_share=0.99", "lower evaluation.test_share"),
        ("model=fbcsp model.bands=[[40,50]]", "Widen preprocess.band"),
        ("model=fbcsp model.bands=[8,12]", "model.bands=[[8,12],[12,16]]"),
        ("experiment=liu", "Did you mean liu2024?"),
        ("ts_lr", "KEY=VALUE"),
        ("--verbose", "--verbose"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(lab, words, message, tmp_path):
    given = dict(word.partition("=")[::2] for word in ("model=csp_lda", *lab, *words.split()))
    words = [f"{key}={value}" if value else key for key, value in given.items()]
    assert message in refusal("train", *words, f"output={tmp_path / 'run'}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "dataset", ["rehab4", "physionet", "bids", "zuo2025", "liu2024", "mindwave"]
)
def test_a_root_without_recordings_is_an_error(dataset, tmp_path):
    (tmp_path / "data").mkdir()
    words = ["model=csp_lda", f"dataset={dataset}", f"dataset.root={tmp_path / 'data'}"]
    assert "holds no" in refusal("train", *words, f"output={tmp_path / 'run'}")


def test_few_trials_are_refused(tmp_path):
    data = lab_folder(tmp_path / "a", runs=1, change=lambda r, _: replace(r, events=r.events[:6]))
    assert "too few trials" in refusal("train", "model=csp_lda", *data, f"output={tmp_path / 'b'}")


def test_odd_paths_and_names_stay_text(tmp_path):
    odd = tmp_path / "Zoë's (1), ${HOME} [a=b]"
    data = lab_folder(odd / "data", people=["=1+1"])[:2]
    run = train(odd / "run", "model=csp_lda", *data, "dataset.events=T1:@left,T2:pié droit")
    assert {row["subject"] for row in run.predictions} == {"'=1+1"}
    assert {row["true"] for row in run.predictions} == {"'@left", "pié droit"}


def test_several_models_each_get_a_folder(lab, tmp_path):
    train(tmp_path, "-m", "model=csp_lda,ts_lr", *lab)
    assert sorted(p.name for p in tmp_path.iterdir() if p.is_dir()) == ["0-csp_lda", "1-ts_lr"]
    assert (tmp_path / "comparison.html").is_file()


def test_help_lists_the_choices_and_cfg_the_keys():
    assert "csp_lda, csp_svm" in succeed("train", "--help").out
    assert "n_filters: 4" in succeed("train", "model=csp_lda", "--cfg", "job").out


def test_a_multirun_says_which_run_is_which_and_keeps_lists_whole(lab, lab_run, tmp_path):
    words = ["-m", "model=ts_lr", "model.C=0.1,1", "preprocess.channels=C3,C4", *lab]
    console = train(tmp_path, *words).console
    assert re.findall(r"Run \d.*", console) == ["Run 0: model.C=0.1", "Run 1: model.C=1"]
    assert "never overwritten" in refusal("train", *words, f"output={lab_run.path}")


def test_an_interrupt_inside_a_finalizer_is_not_lost(monkeypatch):
    class Unlucky:
        def __del__(self):
            raise KeyboardInterrupt

    def work(_):
        Unlucky()
        for _ in range(1000):
            time.sleep(0.01)

    monkeypatch.setattr("neurostep.cli.train.run", work)
    assert attempt("train").status == 130


def test_models_lists_every_decoder_with_a_sentence():
    described = json.loads(succeed("models", "--json").out)
    files = [own.stem for own in (config_folder() / "model").glob("[!_]*.yaml")]
    assert sorted(described) == sorted(files) and len(files) >= 29
    assert all(text.endswith(".") for text in described.values())
    assert "twfb           Window and band" in succeed("models").out


def test_a_models_key_goes_to_those_of_a_list_that_have_it(lab, tmp_path):
    words = ["experiment=liu2024", *lab, "evaluation.repeats=1", "model=mdm,ts_lr"]
    train(tmp_path, *words, "model.C=2", "preprocess.band=8,26")
    assert "C: 2" in (tmp_path / "1-ts_lr/config.yaml").read_text()
    assert "Did you mean model.C?" in refusal("train", *words, "model.c=2")
    assert "Unknown key 'evaluation.folds'" in refusal("train", *words, "evaluation.folds=2")
    assert "name: csp_lda" in succeed("train", "experiment=liu2024", "--cfg", "job").out


def test_a_window_from_before_the_cue_keeps_the_trials_that_hold_it(lab, tmp_path):
    run = train(tmp_path, "model=mdm", *lab, "preprocess.start=-1", "preprocess.length=4")
    assert run.metrics["n_trials"] == 72


@pytest.mark.parametrize("model", choices("model"))
def test_each_key_of_each_model_is_explained_with_its_default(model):
    keys = json.loads(succeed("models", model, "--json").out)["keys"]
    usual = config_for(f"model={model}").settings_of("model")
    assert {name: own["default"] for name, own in keys.items()} == usual
    assert all(own["meaning"].endswith(".") for own in keys.values())


def test_help_explains_the_keys_of_the_model_that_is_named():
    assert "model.C=1.0\n      The inverse of" in succeed("train", "model=ts_lr", "--help").out
    assert "Did you mean ts_lr?" in refusal("models", "ts_lt")


@pytest.mark.parametrize(
    "word",
    [
        "preprocess.band=[30,8]",
        "model.x=1",
        "-m model=eegnet,ts_lr seed=x",
    ],
)
def test_a_mistake_in_no_value_of_a_model_is_answered_before_any_slow_import(word):
    code = (
        "import sys; from neurostep.cli.main import main; assert main(sys.argv[1:]) == 1;"
        "assert not {'torch', 'sklearn', 'mne', 'pandas', 'scipy.signal'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, "train", *word.split()], check=True)
