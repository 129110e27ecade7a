# Hou et al. 2023.
title: Leg raise or rest
classes: [leg_raise, rest]
blocks: 3
trials: 50
trial:
  - {name: imagery, seconds: 6, show: cue, labelled: true}
  - {name: break, seconds: 4, show: cross}
