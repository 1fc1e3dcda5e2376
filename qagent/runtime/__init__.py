"""The state that the agent's loop owns: lanes, workers and the pool."""
