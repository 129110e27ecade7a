# @package _global_
# The preprocessing of Ma et al. 2025, who name neither the reference nor a limit for bad trials.
preprocess:
  reference: average
  notch: 50
  reject: 250 # above a blink, which is left to the ICA
  ica: true

hydra:
  mode: MULTIRUN
