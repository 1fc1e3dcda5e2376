"""Bursts of workers that together need far more memory than a small VM has."""
