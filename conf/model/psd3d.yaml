# Ma et al. 2025, doi:10.3390/biomimetics10070452: the 3DEEG-CNN on Welch spectra.
defaults: [_network, _self_]

name: psd3d
_target_: neurostep.models.psd3d.Psd3d
segment_seconds: 0.5
bin_hz: 1.0
