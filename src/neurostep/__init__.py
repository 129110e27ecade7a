"""NeuroStep: decoders of imagined movement from EEG. Research software, not a medical device."""

import os

__version__ = "0.1.0"

# ONNX Runtime reads this once, when it is first imported, whichever of our modules does so.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
