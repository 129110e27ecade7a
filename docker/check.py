"""Runs each image's pip steps in a clean environment, and then what the image is for.

Run by `make check-images`. It needs no Docker, and so says nothing of the base image.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]
DECODER = PROJECT / "tests/stored/decoder-v1.onnx"
SMALL = " ".join(f"dataset.simulation.{key}" for key in ("people=1", "sessions=2", "trials=12"))
_READY = "import urllib.request as r; r.urlopen('http://127.0.0.1:3000/readyz')"
TRIALS = {
    "edge": f"neurostep bench {DECODER}",
    "serving": (
        "! python -c 'import torch' 2>/dev/null && python -c 'import neurostep.data.formats.xdf' "
        "&& "
        f'(timeout 20 neurostep serve {DECODER} & sleep 15; python -c "{_READY}" && wait)'
    ),
    "training": f"ray --version && neurostep train model=ts_lr compute=local {SMALL} output=run",
}
# The trials get a network of loopback alone.
APART = ["unshare", "--net", "--map-root-user", "sh", "-c", 'ip link set lo up && sh -c "$0"']


def steps(stage: str) -> list[str]:
    text = (PROJECT / "docker/Dockerfile").read_text().partition(f" AS {stage}\n")[2]
    return re.findall(r"^RUN (pip .*)", text.partition("\nFROM ")[0], re.MULTILINE)


def check(stage: str, folder: Path) -> None:
    subprocess.run([sys.executable, "-m", "venv", folder / stage], check=True)
    own = os.environ | {"PATH": f"{folder / stage / 'bin'}:{os.environ['PATH']}", "PIP_QUIET": "1"}
    own.pop("PYTHONPATH", None)
    for step in steps(stage):
        print(f"{stage}: {step}", flush=True)
        command = step.replace("/wheels", str(folder / "built"))
        subprocess.run(command, shell=True, check=True, cwd=PROJECT, env=own)
    if stage in TRIALS:
        subprocess.run([*APART, TRIALS[stage]], check=True, cwd=folder, env=own)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        (built := Path(scratch, "built")).mkdir()
        for name in ("constraints.txt", "serving/readers.txt"):
            shutil.copy(PROJECT / name, built)
        for target in ["wheels", *(sys.argv[1:] or TRIALS)]:
            check(target, Path(scratch))
