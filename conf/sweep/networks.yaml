# Networks.
defaults: [_search, _self_]

spaces:
  eegnet:
    learning_rate: {low: 0.001, high: 0.03, log: true}
    dropout: {low: 0.1, high: 0.6}
    channel_mixing: [0.0, 0.15, 0.3]
    noise: [0.0, 0.2]
    filters: [4, 8, 16]
  shallow:
    learning_rate: {low: 0.001, high: 0.03, log: true}
    dropout: {low: 0.1, high: 0.6}
    channel_mixing: [0.0, 0.15, 0.3]
    noise: [0.0, 0.2]
    filters: [20, 40]
  tsmnet:
    learning_rate: {low: 0.001, high: 0.03, log: true}
    dropout: {low: 0.1, high: 0.6}
    channel_mixing: [0.0, 0.15, 0.3]
    noise: [0.0, 0.2]
    sources: [8, 12, 16, 24]
  atcnet:
    learning_rate: {low: 0.001, high: 0.03, log: true}
    dropout: {low: 0.1, high: 0.6}
    channel_mixing: [0.0, 0.15, 0.3]
    noise: [0.0, 0.2]
    windows: [1, 3, 5]
  psd3d:
    learning_rate: {low: 0.001, high: 0.03, log: true}
    dropout: {low: 0.1, high: 0.6}
    channel_mixing: [0.0, 0.15, 0.3]
    noise: [0.0, 0.2]
    segment_seconds: [0.25, 0.5, 1.0]
  cnn1d:
    learning_rate: {low: 0.001, high: 0.03, log: true}
    dropout: {low: 0.1, high: 0.6}
    channel_mixing: [0.0, 0.15, 0.3]
    noise: [0.0, 0.2]
    filters: [8, 16, 32]
  cnn1d_lstm:
    learning_rate: {low: 0.001, high: 0.03, log: true}
    dropout: {low: 0.1, high: 0.6}
    channel_mixing: [0.0, 0.15, 0.3]
    noise: [0.0, 0.2]
  sbcnn:
    learning_rate: {low: 0.001, high: 0.03, log: true}
    dropout: {low: 0.1, high: 0.6}
    channel_mixing: [0.0, 0.15, 0.3]
    noise: [0.0, 0.2]
    kl_weight: {low: 0.001, high: 0.3, log: true}
  time3d:
    learning_rate: {low: 0.001, high: 0.03, log: true}
    dropout: {low: 0.1, high: 0.6}
    channel_mixing: [0.0, 0.15, 0.3]
    noise: [0.0, 0.2]
  dual3d:
    learning_rate: {low: 0.001, high: 0.03, log: true}
    dropout: {low: 0.1, high: 0.6}
    channel_mixing: [0.0, 0.15, 0.3]
    noise: [0.0, 0.2]
