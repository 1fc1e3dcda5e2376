"""Schedules: their clock, their stored runs, and what is said of them."""
