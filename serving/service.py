"""The Bento's entry. It serves the models folder beside it, or NEUROSTEP_MODELS."""

import os
from pathlib import Path

import bentoml

from neurostep.serving.service import NeuroStep as _Service

HERE = Path(__file__).parent
os.environ.setdefault("NEUROSTEP_MODELS", str(HERE / "models"))

NeuroStep = _Service
wheels = [f"./wheels/{wheel.name}[serve]" for wheel in HERE.glob("wheels/neurostep_edge-*.whl")]
NeuroStep.image = bentoml.images.Image(python_version="3.11", lock_python_packages=False)
NeuroStep.image.python_packages(*wheels).requirements_file(str(HERE / "readers.txt"))
