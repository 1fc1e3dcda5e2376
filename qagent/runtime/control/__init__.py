"""Controlling a running agent: its commands, reloading, pauses and the settings plugin."""
