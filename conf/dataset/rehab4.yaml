# Four leg movements, in the design of Ma et al. 2025. Without a root they are simulated.
defaults: [_lab, _self_]

name: rehab4
_target_: neurostep.data.datasets.rehab4.Rehab4
pattern: "*.vhdr"
events: "S  1:left_flexion,S  2:right_flexion,S  3:left_extension,S  4:right_extension"
trial_seconds: 3.0
save_to: null # a new folder for the simulated files; null: the cache
simulation:
  people: 2
  sessions: 5
  trials: 40 # a session
  effect: 1.0 # scales how much imagery weakens the rhythms; 0: not at all
  seed: 0
