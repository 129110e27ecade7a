# After Moreno-Castelblanco et al. 2025. The lengths, but for the sound's, are ours.
title: One-channel headset, each leg imagined and moved
classes: [left_leg, right_leg]
blocks: 5
trials: 2
opening:
  - {name: binaural, seconds: 60, show: cross, sound: binaural, text: Listen through the headphones}
before_block:
  - {name: baseline, seconds: 20, show: cross, text: Rest with your eyes open}
  - {name: rest, seconds: 10, text: Relax}
trial:
  - {name: imagery, seconds: 10, show: movement, sound: tone, labelled: true}
  - {name: pause, seconds: 5, text: Relax}
  - {name: movement, seconds: 10, show: movement, sound: tone, text: Now really move it}
  - {name: pause, seconds: 5, text: Relax}
