"""The parts of the `trouble` row."""
