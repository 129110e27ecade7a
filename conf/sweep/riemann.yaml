# Riemannian decoders.
defaults: [_search, _self_]

spaces:
  auto:
    variance: {low: 1.0, high: 16.0, log: true}
  ts_lr:
    C: {low: 0.01, high: 100.0, log: true}
  mdm: {}
  fgmdm: {}
  ts_lda: {}
  ts_fusion: {}
  otfwrgd:
    dimensions: {low: 4, high: 16}
  twfb:
    dimensions: {low: 4, high: 16}
  rllfc:
    C: {low: 0.1, high: 30.0, log: true}
