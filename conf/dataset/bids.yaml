# A BIDS tree.
defaults: [_lab, _self_]

name: bids
_target_: neurostep.data.datasets.bids.Bids
task: null # needed if the tree has several
