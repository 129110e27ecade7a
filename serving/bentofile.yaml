# Put decoder files in serving/models, then: make bento
service: service:NeuroStep
include: [service.py, readers.txt, "models/*.onnx", "wheels/*.whl"]
envs:
  - { name: BENTOML_DO_NOT_TRACK, value: "True" }
