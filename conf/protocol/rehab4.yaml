# Ma et al. 2025.
title: Four leg movements
classes: [left_flexion, right_flexion, left_extension, right_extension]
trials: 40
trial:
  - {name: ready, text: Press the space bar or tap when ready}
  - {name: cross, seconds: 2, show: cross}
  - {name: demonstration, seconds: 3, show: movement, text: Watch}
  - {name: imagery, seconds: 3, show: cue, sound: tone, labelled: true}
  - {name: rest, seconds: 4, text: Relax}
