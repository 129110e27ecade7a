# Shallow ConvNet (Schirrmeister 2017).
defaults: [_network, _self_]

name: shallow
_target_: neurostep.models.shallow.Shallow
filters: 40
learning_rate: 0.005
