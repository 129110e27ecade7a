from dataclasses import dataclass

import numpy as np
import pytest

from neurostep.export import ops
from neurostep.export.decoder_file import export
from neurostep.runtime import NeuroStepError

WINDOWS = np.random.default_rng(0).normal(size=(9, 2, 5)).astype(np.float32)


@dataclass
class Drifting:
    """A model whose graph is off by `error`."""

    error: float

    def predict_proba(self, x):
        return ops.softmax(ops.total(x, 2, keep=False))

    def to_graph(self, x):
        return self.predict_proba(x) + self.error


@pytest.mark.parametrize("error", [2e-4, np.nan])
def test_a_graph_that_differs_from_its_model_is_not_written(error, tmp_path):
    with pytest.raises(NeuroStepError, match=r"over the limit of 0\.0001"):
        export(Drifting(error), WINDOWS, {}, tmp_path / "a.onnx")
    assert not list(tmp_path.iterdir())


def test_a_graph_within_the_tolerance_is_written(tmp_path):
    export(Drifting(5e-5), WINDOWS, {}, tmp_path / "a.onnx")
    assert [path.name for path in tmp_path.iterdir()] == ["a.onnx"]
