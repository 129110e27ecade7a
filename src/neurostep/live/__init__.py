"""A stream from its source to decisions and outputs, or to a recording."""
