# BCI Competition IV, set 2a: left hand, right hand, feet and tongue.
defaults: [moabb, _self_]

name: bciiv2a
source: BNCI2014_001
