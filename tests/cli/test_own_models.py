import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from helpers import own_models
from helpers.commands import Run, inspect, predict, refusal, rows_of, succeed, train


@pytest.fixture(autouse=True)
def _in_the_users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(own_models.__file__, "mine.py")


def test_a_pipelines_parameters_are_keys(lab, tmp_path):
    keys = json.loads(succeed("models", "mine.py:standard", "--json").out)["keys"]
    assert keys["logisticregression__C"]["default"] == 1
    run = train(
        tmp_path / "run", "model=mine.py:standard", "model.logisticregression__C=1e-6", *lab
    )
    assert all(abs(float(row["p_left"]) - 0.5) < 0.01 for row in run.predictions)


def test_a_step_without_a_graph_is_scored_and_named_and_its_run_is_an_ordinary_one(lab, tmp_path):
    run = train(tmp_path / "run", "model=mine.py:without_a_graph", *lab, "figures=true")
    assert run.metrics["accuracy"] > 0.9 and not (run.path / "models").exists()
    assert "The step FunctionTransformer(spread) cannot become" in run.console
    assert "Decoders:" not in run.console
    other = train(tmp_path / "other", "model=csp_lda", *lab)
    assert "without_a_graph" in succeed("compare", run.path, other.path).out
    assert "but not saved" in refusal(
        "train", "model=mine.without_a_graph", *lab, "evaluation=none"
    )


def test_opening_a_run_imports_none_of_its_code_and_calibrating_asks_for_it(lab, tmp_path):
    words = ["model=mine.py:PowerNet", "model.width=3", "model.steps=20", "scope=pooled"]
    run = train(tmp_path / "base", *words, "evaluation=none", *lab)
    Path("mine.py").rename("moved.py")
    Path("mine.py").write_text("open('imported', 'w').close()")
    day, decoder = Path(lab[1].partition("=")[2], "ann/run1.vhdr"), run.path / "models/pooled.onnx"
    assert len(predict(decoder, day, "--events", "T1,T2")) == 12
    succeed("report", run.path)
    succeed("inspect", decoder)
    succeed("score", decoder, day, "--events", "T1:left,T2:right")
    assert "--model FILE.py:PowerNet" in refusal("calibrate", run.path, day, "-o", "ann.onnx")
    assert "Use model=PowerNet" in refusal("train", "model=eegnet", f"base={run.path}", *lab)
    assert not Path("imported").exists() and str(tmp_path).encode() not in decoder.read_bytes()
    succeed("calibrate", run.path, day, "-o", "ann.onnx", "--model", "moved.py:PowerNet")
    assert inspect("ann.onnx")["model_settings"]["width"] == 3


def test_a_base_cannot_make_calibrate_import_a_module(lab, tmp_path):
    run = train(tmp_path / "base", "model=auto", "scope=pooled", "evaluation=none", *lab)
    config = yaml.safe_load((file := run.path / "config.yaml").read_text())
    config["model"]["_target_"] = "mine.PowerNet"
    file.write_text(yaml.safe_dump(config))
    assert "not one of our models" in refusal("calibrate", run.path, "day.vhdr", "-o", "ann.onnx")


@pytest.mark.slow
def test_a_sweep_on_ray_takes_code_that_no_worker_can_import(lab, tmp_path):
    (folder := tmp_path / "nets").mkdir()
    Path("mine.py").rename(folder / "parts.py")
    (folder / "mine.py").write_text("from parts import PowerNet, standard")
    words = ["model=nets/mine.py:PowerNet,nets/mine.py:standard", "model.steps=30", *lab]
    words += ["sweep.spaces.PowerNet.width=[2,3]", "sweep.trials=3", "dataset.subjects=ann"]
    words += ["controls=false", "figures=false", "compute.cpus=1", "output=run"]
    done = subprocess.run([sys.executable, "-m", "neurostep", "sweep", *words], capture_output=True)
    assert done.returncode == 0, done.stderr
    rows = rows_of(Path("run/sweep.csv").read_text())
    assert sorted(row["model"] for row in rows) == ["PowerNet", "PowerNet", "standard"]
    assert Run(Path("run"), "").metrics["accuracy"] > 0.9


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("model=mine.py", "Write it as model=FILE.py:NAME"),
        ("model=yours.py:Net", "yours.py does not exist"),
        ("model=mine.py:PowerNte", "Did you mean PowerNet?"),
        ("model=mine.py:PowerNet model.widht=2", "Did you mean model.width?"),
        ("model=mine.py:spread", "spread() failed (TypeError"),
        ("model=broken.py:Net", "broken.py cannot be imported (SyntaxError"),
    ],
)
def test_a_mistake_names_its_cause(words, message, lab):
    Path("broken.py").write_text("class Net(")
    assert message in refusal("train", *words.split(), *lab)
