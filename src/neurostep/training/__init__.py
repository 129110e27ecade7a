"""One fit, and a whole run. Internal: use `neurostep train`."""
