"""EEG sources and trigger outputs, one file each."""
