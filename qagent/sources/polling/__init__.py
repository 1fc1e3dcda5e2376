"""When each queue is read, whatever its source."""
