"""Other supervisors' configurations, turned into qagent's."""
