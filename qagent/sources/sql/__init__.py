"""Depths from the tables in which Symfony and Laravel keep their queues."""
