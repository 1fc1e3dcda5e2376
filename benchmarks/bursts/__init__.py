"""Bursts of jobs that together need far more memory than a small host has."""
