"""Starting, signalling and reaping process trees, and reading their output."""
