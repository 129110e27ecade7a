"""Decoders, as scikit-learn classifiers of filtered windows. One file each."""
