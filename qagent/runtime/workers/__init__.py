"""The running workers: their slots, output and events, and how they are stopped."""
