"""The machine: memory, cgroups, processes and their output."""
