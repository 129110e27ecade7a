"""What can be checked of the files in training/ without their clusters."""

import shlex
import subprocess
import sys
from pathlib import Path

import yaml

from neurostep.config.composition import compose_runs

FOLDER = Path(__file__).parents[2] / "training"


def test_the_cluster_file_meets_rays_schema_and_keeps_the_token_on():
    code = (
        "import sys, yaml;"
        "from ray.autoscaler._private.util import prepare_config, validate_config;"
        "validate_config(prepare_config(yaml.safe_load(sys.stdin)))"
    )
    text = (FOLDER / "ray-cluster.yaml").read_text()
    subprocess.run([sys.executable, "-c", code], input=text, text=True, check=True)
    assert "RAY_AUTH_MODE=token" in yaml.safe_load(text)["setup_commands"][-1]


def test_the_kuberay_jobs_command_is_one_that_we_take():
    spec = yaml.safe_load((FOLDER / "rayjob.yaml").read_text())["spec"]
    (run,) = compose_runs(shlex.split(spec["entrypoint"])[2:])
    assert run.document["compute"]["address"] == "auto"
    assert spec["rayClusterSpec"]["authOptions"] == {"mode": "token"}


def test_the_slurm_script_parses():
    subprocess.run(["bash", "-n", FOLDER / "slurm.sh"], check=True)
