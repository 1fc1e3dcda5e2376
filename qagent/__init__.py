"""qagent: one pool of worker slots for many queues."""

__version__ = "0.3.0"
