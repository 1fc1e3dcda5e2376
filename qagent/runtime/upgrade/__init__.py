"""Replacing the agent's program while its workers run."""
