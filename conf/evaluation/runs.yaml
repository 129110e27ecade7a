# Leave each run, session or block out in turn.
name: runs
folds: 5 # in time order, for a person with a single run
max_folds: 12 # more runs than this share folds, in time order
