# ATCNet: convolution, attention and a temporal convolutional network (Altaheri 2022).
defaults: [_network, _self_]

name: atcnet
_target_: neurostep.models.atcnet.AtcNet
filters: 16 # temporal kernels
depth: 2 # spatial filters for each
heads: 2 # of the attention
windows: 5 # whose answers are averaged
learning_rate: 0.005
