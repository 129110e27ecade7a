# What all data sets share.
root: null
subjects: null # names or numbers; null: everybody
