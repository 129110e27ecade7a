# @package _global_
# Leave people out, which only a pooled decoder can do.
scope: pooled
evaluation:
  name: people
  folds: 5
