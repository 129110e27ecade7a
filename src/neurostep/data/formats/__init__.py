"""One reader per file format. `reading.read_recording` is the way in."""
