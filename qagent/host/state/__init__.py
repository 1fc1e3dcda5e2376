"""The state directory and every file in it."""
