"""A made-up host, and the agent or a plain supervisor at work on it."""

from tests.simulation.world.programs import Program
from tests.simulation.world.supervisor import PlainSupervisor
from tests.simulation.world.world import MIB, World

__all__ = ["MIB", "PlainSupervisor", "Program", "World"]
