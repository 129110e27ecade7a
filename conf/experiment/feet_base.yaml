# @package _global_
# A base for leg imagery, from PhysioNet's imagined feet against rest.
defaults:
  - override /model: auto
  - override /dataset: physionet
  - override /evaluation: people

dataset:
  task: feet_rest
