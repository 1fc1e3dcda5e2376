"""The outside world: systemd, the journal, the control socket and HTTP."""
