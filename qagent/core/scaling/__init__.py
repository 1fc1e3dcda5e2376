"""How many workers a consumer aims at."""
