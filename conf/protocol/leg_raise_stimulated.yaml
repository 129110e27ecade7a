# Hou et al. 2023.
title: Leg raise, imagined with stimulation
classes: [leg_raise]
blocks: 3
trials: 50
trial:
  - {name: stimulation, seconds: 6, show: movement, sound: tone, stimulate: true, labelled: true,
     text: "Imagine raising your leg"}
  - {name: return, seconds: 6, show: cross}
  - {name: rest, seconds: 6, text: Relax}
