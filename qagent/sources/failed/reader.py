"""A failed job, and what reads those of one place. Readers block, so they are used in a thread."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple


class FailedJob(NamedTuple):
    """Its texts are the application's: they are neither printable nor free of secrets yet."""

    queue: str = ""  # or Symfony's transport, from which it was taken
    job_class: str = ""
    exception: str = ""
    attempts: int = 0  # unknown
    id: str = ""  # as the framework's command takes it
    failed_at: float | None = None  # Unix time


class FailureBatch(NamedTuple):
    jobs: list[FailedJob]  # the newest first
    unread: int = 0  # further ones, past the limit


class FailureReader(ABC):
    """Raises SourceError. Each call makes its own connection, since calls are seconds apart."""

    place: Mapping[str, int]  # how far `new` has read. Another reader can go on from there

    @abstractmethod
    def new(self, queues: Sequence[str], most: int) -> FailureBatch:
        """Those that have failed since the last call. The first call finds none."""

    @abstractmethod
    def latest(self, queues: Sequence[str], most: int) -> FailureBatch:
        """Of any age. `unread` is above 0 if there may be more."""
