"""Settings that are each valid, but do not suit each other or the host."""
