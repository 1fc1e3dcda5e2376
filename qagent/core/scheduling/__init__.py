"""Who gets a slot, and when a lane backs off. `plan` is the way in."""
