# @package _global_
# Ma et al. 2025: features of four domains, on the hands of BCI Competition IV 2a.
defaults:
  - _ma2025
  - override /dataset: bciiv2a
  - override /preprocess: wide
  - override /evaluation: kfold

dataset:
  events: left_hand,right_hand
evaluation:
  folds: 5
  repeats: 1

hydra:
  sweeper:
    params:
      model: domain_svm
      model.domain: time,frequency,time_frequency,spatial
