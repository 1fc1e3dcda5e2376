"""Reading the host's memory and the workers', and their cgroups."""
