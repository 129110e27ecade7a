"""A decoder's graph with fewer bytes: weights as int8, and small ones as zero."""

import numpy as np
import onnx
from onnx import helper, numpy_helper

_FEWEST_VALUES = 128  # below this, the scales and nodes cost what the weights save
_WEIGHTED = ("Conv", "Gemm", "MatMul", "LSTM")


def matrices(model: onnx.ModelProto) -> list[str]:
    """The constants that int8 would shrink, largest first. A tree's thresholds are none of them."""
    floats = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE)
    own = [t for t in model.graph.initializer if t.data_type in floats and len(t.dims) > 1]
    own = sorted((t for t in own if np.prod(t.dims) >= _FEWEST_VALUES), key=lambda t: -t.ByteSize())
    inputs = {port.name for port in model.graph.input}
    return [tensor.name for tensor in own if tensor.name not in inputs]


def with_int8(model: onnx.ModelProto, name: str) -> onnx.ModelProto:
    """A copy in which that constant is int8, with a scale for each row or column.

    The sums stay in floating point. ONNX Runtime's int8 sums take one scale for a whole batch,
    so a window's answer would depend on its neighbours.
    """
    copy = onnx.ModelProto()
    copy.CopyFrom(model)
    graph = copy.graph
    (tensor,) = (own for own in graph.initializer if own.name == name)
    values = numpy_helper.to_array(tensor)
    kept = 0 if values.ndim > 2 else int(np.argmin(values.shape))
    others = tuple(axis for axis in range(values.ndim) if axis != kept)
    scales = np.abs(values).max(others, keepdims=True) / 127
    scales[scales == 0] = 1
    stored, widened, scale = (f"{name}/{part}" for part in ("int8", "widened", "scale"))
    # DequantizeLinear lacks float64, and ONNX Runtime would repeat it for each window.
    graph.node.insert(0, helper.make_node("Mul", [widened, scale], [name]))
    graph.node.insert(0, helper.make_node("Cast", [stored], [widened], to=tensor.data_type))
    graph.initializer.remove(tensor)
    graph.initializer.append(
        numpy_helper.from_array(np.round(values / scales).astype(np.int8), stored)
    )
    graph.initializer.append(numpy_helper.from_array(scales, scale))
    return copy


def prune(model: onnx.ModelProto, share: float) -> int:
    """Zero the smallest `share` of each layer of a network, in place. Returns how many layers."""
    used = {name for node in model.graph.node if node.op_type in _WEIGHTED for name in node.input}
    names = {name for name in matrices(model) if name.startswith("network_") and name in used}
    for tensor in (own for own in model.graph.initializer if own.name in names):
        values = numpy_helper.to_array(tensor).copy()
        values[np.abs(values) <= np.quantile(np.abs(values), share)] = 0
        tensor.CopyFrom(numpy_helper.from_array(values, tensor.name))
    return len(names)
