# A later group may choose for an earlier one: a model or data set can name its preprocessing.
defaults:
  - _self_
  - preprocess: motor
  - evaluation: runs
  - compute: local
  - model: psd3d
  - dataset: rehab4
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

scope: person # or pooled: one decoder for everybody
seed: 0
output: null # the run folder; by default a new one under runs/
cache: true # keep cut trials for the next run

hydra: # NeuroStep keeps its own run folder
  output_subdir: null
  run:
    dir: .
