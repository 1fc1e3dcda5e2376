"""Where depths come from: RabbitMQ, its management API, directories and commands."""
