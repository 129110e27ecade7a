"""Argument parsing and printing. Commands import their libraries only once they run."""
