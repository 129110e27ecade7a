# What all data sets share.
root: null
subjects: null # names or numbers; null: everybody
rest: false # add a class `rest`, from the pauses between trials
