# What all networks share.
learning_rate: 0.001
weight_decay: 0.0
dropout: 0.25
batch_size: 32
max_epochs: 100
patience: 20 # epochs without a lower validation loss
validation_share: 0.16 # of the training trials
whitening: 0.3 # decorrelates the channels first, less so when higher; null: not at all
accelerator: auto
