format_version: 1
scope: pooled
base: null
seed: 0
output: base1
cache: true
controls: false
permutations: 0
learning_curve: false
figures: false
baseline:
- -1.0
- 0.0
logger: csv
preprocess:
  start: 0.5
  length: 0.5
  min_length: 1.0
  channels:
  - C3
  - Cz
  - C4
  - P3
  reference: null
  filter: cosine
  band:
  - 8
  - 30
  notch: null
  smoothing_samples: 75
  savgol_degree: 3
  resample: null
  reject: null
  missing: refuse
  outliers: null
  align: null
  ica: false
  ica_components: 15
  ica_threshold: 0.9
evaluation:
  name: none
compute:
  name: local
  threads: 1
model:
  name: auto
  _target_: neurostep.models.auto.Auto
  variance: 4.0
  trust: 0.7
  early: 0.5
  skip_eyes: true
dataset:
  root: lab1
  subjects: null
  rest: false
  events: T1:left,T2:right
  trial_seconds: null
  cue_seconds: 0.0
  sampling_rate: null
  unit: null
  channel_names: null
  orientation: null
  variable: null
  stream: null
  trigger: null
  events_file: null
  events_column: null
  events_unit: null
  encoding: null
  decimal: null
  name: files
  _target_: neurostep.data.datasets.files.Files
  pattern: null
  layout: auto
