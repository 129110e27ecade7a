"""Run a decoder file, with NumPy and ONNX Runtime alone."""

from neurostep.runtime.decoder import Decoder, load_decoder
from neurostep.runtime.errors import NeuroStepError

__all__ = ["Decoder", "NeuroStepError", "load_decoder"]
