# What the networks on the scalp grid share.
defaults: [_network, _self_]

design: tuned # paper: Ma's network; shared_dense: that of checkpoints of version 1
