"""Depths from RabbitMQ, and lists of queues from its management API."""
