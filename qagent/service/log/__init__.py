"""The log and the journal."""
