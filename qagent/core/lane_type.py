"""The three types of lane. The values are the names of their sections."""

from enum import StrEnum


class LaneType(StrEnum):
    TASK = "task"  # a worker handles one batch and exits
    CONSUMER = "consumer"  # a worker runs until it is told to stop
    SCHEDULE = "schedule"  # a worker is one run, started by the clock


TASK, CONSUMER, SCHEDULE = LaneType.TASK, LaneType.CONSUMER, LaneType.SCHEDULE
