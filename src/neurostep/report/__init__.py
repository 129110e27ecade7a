"""Pages that need no network: everything is inside the one file. Internal."""
