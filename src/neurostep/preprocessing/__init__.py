"""From raw windows to a model's input, one window at a time. Internal."""
