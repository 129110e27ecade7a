title: Short demonstration, left or right leg
classes: [left_leg, right_leg]
trials: 16
trial:
  - {name: preparation, seconds: 0.5, show: cross}
  - {name: imagery, seconds: 2, show: movement, sound: tone, labelled: true}
  - {name: rest, seconds: 2.2, text: Relax}
