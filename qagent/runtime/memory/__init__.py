"""Reserving, measuring and containing the memory of workers. `gate` is the way in."""
