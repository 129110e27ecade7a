"""Splits and scores. Internal."""
