"""Steering a running agent: the control socket's commands, and the settings plugin."""
