"""qagent beside its peers, with the same workers on a real RabbitMQ. See docs/benchmarks.md."""
