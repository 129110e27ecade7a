# Ma et al. 2025, doi:10.3390/biomimetics10070452: the 3DEEG-CNN on the time signal.
defaults: [_network, _self_]

name: time3d
_target_: neurostep.models.time3d.Time3d
