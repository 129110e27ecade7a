"""The peer of benchmarks/serving.py: a decoder file behind BentoML, as its guide has it."""

import os

import bentoml
import numpy as np
import onnxruntime


@bentoml.service(logging={"access": {"enabled": False}})
class Stock:
    def __init__(self) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self.session = onnxruntime.InferenceSession(os.environ["DECODER"], options)

    @bentoml.api
    def predict(self, eeg: np.ndarray) -> np.ndarray:
        return self.session.run(None, {"eeg": eeg.astype(np.float32)})[0]
