"""Every scheduling decision, with no I/O and no clock: facts and `now` in, actions out."""
