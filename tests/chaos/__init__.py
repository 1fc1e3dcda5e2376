"""A seeded campaign of faults against the packaged service. See docs/faults.md."""

PLACE = "/opt/chaos"  # where the tests are copied to in a container
