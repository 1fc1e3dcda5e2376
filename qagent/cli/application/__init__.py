"""What the files of a Symfony or Laravel application say about its queues."""
