"""The read-only page at /ui: its files, its data and its history."""
