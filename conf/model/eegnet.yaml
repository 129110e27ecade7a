# Lawhern et al. 2018: EEGNet-8,2.
defaults: [_network, _self_]

name: eegnet
_target_: neurostep.models.eegnet.EegNet
filters: 8
depth: 2
