"""Marks the attributes that an upgrade in place hands to the new program.

    class Stats:
        spawned: Carried[int]

Their names are a stored format. Every field of a dataclass or a named tuple goes without the mark.
"""

from typing import Annotated, TypeVar

T = TypeVar("T")
MARK = "carried"

Carried = Annotated[T, MARK]
