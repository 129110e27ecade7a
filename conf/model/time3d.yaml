# 3DEEG-CNN on the time signal (Ma 2025).
defaults: [_grid, _self_]

name: time3d
_target_: neurostep.models.time3d.Time3d
