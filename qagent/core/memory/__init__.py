"""What a worker is expected to need, and how much memory there is to give."""
