format_version: 1
scope: pooled
base: null
seed: 0
output: psd3d-base-v1
cache: false
controls: false
permutations: 0
learning_curve: false
figures: false
baseline:
- -1.0
- 0.0
logger: null
preprocess:
  start: 0.5
  length: 0.5
  min_length: 1.0
  channels:
  - Fp1
  - C3
  - Cz
  - C4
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
  learning_rate: 0.001
  weight_decay: 0.0
  dropout: 0.25
  batch_size: 32
  max_epochs: 40
  patience: 20
  validation_share: 0.16
  whitening: 0.3
  accelerator: auto
  class_weights: balanced
  time_shift: 0.0
  noise: 0.0
  channel_dropout: 0.0
  mirror: false
  name: psd3d
  _target_: neurostep.models.psd3d.Psd3d
  segment_seconds: 0.5
  bin_hz: 1.0
dataset:
  root: lab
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
