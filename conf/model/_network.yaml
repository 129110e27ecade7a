# What all networks share.
steps: null # of the optimiser; null: 36 times the root of the trials, and half of that from a base
max_epochs: null # caps the steps at this many passes over the trials
batch_size: null # at most; null: 16, from 500 trials 32, from 5,000 trials 64
learning_rate: 0.01 # at the schedule's peak
schedule: one_cycle # or constant
fine_tuning_rate: 0.1 # the share of the learning rate that is used from a base
weight_decay: 0.01
label_smoothing: 0.1
dropout: 0.25
patience: null # stop after this many epochs without a lower validation loss, and keep the best
validation_share: null # of the training trials, to find the best epoch; null: 0.16 with patience
whitening: auto # decorrelates the channels first; a number is its ridge; null: not at all
skip_eyes: true # use no channel named Fp, AF, F7 or F8, if there are others
accelerator: auto
class_weights: balanced # null: each trial counts the same; or as {rest:1,feet:2}

# Augmentation of the training batches.
augment: true # the next five suit themselves to the signal where they are null; false: they are off
circular_shift: null # seconds at most, either way; what leaves one end enters at the other
segments: null # half of the trials are put together from this many trials of their class
sign_flip: null
channel_mixing: null # how much of the other channels leaks into each
mirror: null # swap the sides of the head, and left and right classes
time_shift: 0.0 # seconds at most, either way; the window is reflected at its ends
noise: 0.0 # as a share of each channel's standard deviation
channel_dropout: 0.0 # the chance that a channel is zeroed
