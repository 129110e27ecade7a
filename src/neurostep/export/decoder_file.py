"""The one path to a decoder file: trace, check against the fitted model, then write."""

import json
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import onnx

import neurostep
from neurostep.export import ops
from neurostep.export.graph import Graph, Tensor
from neurostep.runtime.decoder import open_session, run_session
from neurostep.runtime.errors import NeuroStepError
from neurostep.runtime.metadata import FORMAT_VERSION, INPUT_NAME, METADATA_KEY, OUTPUT_NAME
from neurostep.storage import write_bytes

TOLERANCE = 1e-4
CHECKED_WINDOWS = 512


class Exportable(Protocol):
    def predict_proba(self, windows: np.ndarray, /) -> np.ndarray: ...

    def to_graph(self, windows: Tensor, /) -> Tensor: ...


def build_model(fitted: Exportable, example: np.ndarray) -> onnx.ModelProto:
    """Trace `fitted` on one window `[channels, samples]`."""
    graph = Graph()
    # Two windows, because torch's exporter takes a batch of one for a fixed size.
    source = Tensor(graph, INPUT_NAME, np.stack([example, example]).astype(np.float32))
    model = graph.to_model(source, ops.cast(fitted.to_graph(source), np.float32), OUTPUT_NAME)
    model.producer_name, model.producer_version = "neurostep", neurostep.__version__
    onnx.checker.check_model(model, full_check=True)
    return model


def export(fitted: Exportable, windows: np.ndarray, metadata: dict[str, Any], path: Path) -> None:
    write_bytes(path, checked_file(fitted, windows, metadata))


def checked_file(fitted: Exportable, windows: np.ndarray, metadata: dict[str, Any]) -> bytes:
    """The decoder file, if it answers as `fitted` does on raw `windows` (float32)."""
    model = build_model(fitted, windows[0])
    checked = windows[:: -(-len(windows) // CHECKED_WINDOWS)]
    answers = run_session(open_session(model.SerializeToString()), checked)
    difference = float(np.abs(answers - fitted.predict_proba(checked)).max())
    if not difference <= TOLERANCE:
        raise NeuroStepError(
            f"The ONNX graph differs from the fitted model by {difference:.2g} in probability, "
            f"over the limit of {TOLERANCE:g}, so no decoder was written. "
            "This is a fault in the decoder's export: please report it."
        )
    entry = {"format_version": FORMAT_VERSION, **metadata, "export_difference": difference}
    return _with_entry(model, entry)


def write_amended(decoder: bytes, metadata: dict[str, Any], path: Path) -> None:
    """Write a decoder file with the metadata that only the rest of its run could give."""
    model = onnx.load_model_from_string(decoder)
    write_bytes(path, _with_entry(model, json.loads(model.metadata_props[0].value) | metadata))


def _with_entry(model: onnx.ModelProto, entry: dict[str, Any]) -> bytes:
    onnx.helper.set_model_props(model, {METADATA_KEY: json.dumps(entry, allow_nan=False)})
    return bytes(model.SerializeToString())
