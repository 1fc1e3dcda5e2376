"""Depths from Redis and Valkey. Only commands that read are sent."""
