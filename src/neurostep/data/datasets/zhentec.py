"""The cap of the knee-pain and stroke data sets: 30 EEG channels, 2 EOG and a marker row."""

EEG_CHANNELS = (
    "FP1", "FP2", "Fz", "F3", "F4", "F7", "F8", "FCz", "FC3", "FC4", "FT7", "FT8", "Cz", "C3", "C4",
    "T3", "T4", "CPz", "CP3", "CP4", "TP7", "TP8", "Pz", "P3", "P4", "T5", "T6", "Oz", "O1", "O2",
)  # fmt: skip
ROWS = (*EEG_CHANNELS, "HEOL", "VEOR", "marker")
RATE = 500.0
IMAGERY_SECONDS = 4.0
