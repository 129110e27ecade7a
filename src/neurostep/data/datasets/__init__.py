"""One file per data set: where its recordings are, and what their events mean. Internal."""
