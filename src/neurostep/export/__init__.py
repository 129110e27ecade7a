"""A fitted decoder to one ONNX file. Internal."""
