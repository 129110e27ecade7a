"""Guided recording, training and feedback in the browser."""
