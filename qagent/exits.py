"""Exit codes, after sysexits.h where it has one."""

from enum import IntEnum


class Exit(IntEnum):
    OK = 0
    FAILED = 1
    USAGE = 2
    NO_SOURCE = 69
    RESTART = 75
    BAD_CONFIG = 78
