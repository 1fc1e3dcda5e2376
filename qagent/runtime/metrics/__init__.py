"""Health and Prometheus metrics over HTTP."""
