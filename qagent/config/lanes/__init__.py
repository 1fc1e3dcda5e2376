"""From sections to lanes, and how their workers are started."""
