"""How each framework keeps a queue in Redis."""
