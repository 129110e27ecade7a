# make wheels; put decoder files in serving/models; then: bentoml build serving
service: service:NeuroStep
include: [service.py, "models/*.onnx", "wheels/*.whl"]
envs:
  - { name: BENTOML_DO_NOT_TRACK, value: "True" }
