"""Files to recordings, and recordings to trials."""
