# Common spatial patterns.
defaults: [_search, _self_]

spaces:
  csp_lda:
    n_filters: [2, 4, 6, 8]
    multiclass: [ovr, ovo]
  csp_svm:
    n_filters: [2, 4, 6, 8]
    C: {low: 0.1, high: 30.0, log: true}
    multiclass: [ovr, ovo]
  fbcsp:
    pairs: [1, 2, 3]
    n_features: {low: 2, high: 12}
    C: {low: 0.1, high: 30.0, log: true}
  wc_csp:
    selection: [genetic, ends]
    pairs: [2, 3, 4]
    C: {low: 0.1, high: 30.0, log: true}
  sfb_csp:
    pairs: [1, 2, 4]
    C: {low: 0.1, high: 30.0, log: true}
  fb_map_csp:
    pairs: [1, 2, 3]
    n_sources: [8, 16, 24]
  rls_csp:
    pairs: [1, 2, 3]
  src:
    pairs: [2, 4, 8]
    penalty: {low: 0.003, high: 0.1, log: true}
  domain_svm:
    domain: [time, frequency, time_frequency, spatial]
    C: {low: 0.1, high: 30.0, log: true}
