# Liu et al. 2024.
title: Stroke, left or right hand
classes: [left_hand, right_hand]
trials: 40
opening:
  - {name: eyes_open, seconds: 60, show: cross, text: Rest with your eyes open}
  - {name: eyes_shut, seconds: 60, sound: tone, text: Shut your eyes until the next tone}
  - {name: ready, seconds: 3, sound: tone, text: Open your eyes}
trial:
  - {name: instruction, seconds: 2, show: cue, text: Get ready}
  - {name: imagery, seconds: 4, show: movement, sound: tone, labelled: true}
  - {name: break, seconds: 2, text: Relax}
