# A folder of recordings, or of ready-cut trials in a folder per class.
defaults: [_lab, _self_]

name: files
_target_: neurostep.data.datasets.files.Files
pattern: null # such as *.edf
layout: auto # recordings, or trials
