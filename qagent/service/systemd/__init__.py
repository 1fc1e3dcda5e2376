"""Telling systemd and asking it."""
