"""What a source says about one queue."""

from enum import StrEnum
from typing import NamedTuple


class Trouble(StrEnum):
    MISSING = "missing"  # the source answered that there is no such queue
    REFUSED = "refused"  # the source answered that we may not look
    SILENT = "silent"  # no usable answer


class Reading(NamedTuple):
    depth: int | None  # None is unknown, which is never zero
    asked: float  # the count is no older than this
    trouble: Trouble | None = None
    cause: str = ""
    summary: str = ""  # the cause, without what the source itself said
