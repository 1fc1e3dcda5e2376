"""What the commands that watch and steer an agent have in common."""
