# @package _global_
# Moreno-Castelblanco et al. 2025: a MindWave's rows. The data is private: give dataset.root.
defaults:
  - override /dataset: mindwave
  - override /preprocess: rows
  - override /evaluation: holdout

scope: pooled
preprocess:
  missing: zero
  outliers: 5 # the paper gives no rule
evaluation:
  test_share: 0.2

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: random_forest,knn,svm,naive_bayes,cnn1d
      preprocess.filter: null,savgol
