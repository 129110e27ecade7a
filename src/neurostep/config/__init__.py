"""A run's config: composed by Hydra, and checked into one typed `Config`."""
