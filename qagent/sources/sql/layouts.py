"""Which rows a worker of each framework would take, and how it writes times."""

from abc import ABC, abstractmethod
from datetime import UTC, datetime
from typing import Any, ClassVar
from zoneinfo import ZoneInfo

from qagent.config.settings.sql import SqlTable


class TableLayout(ABC):
    """Conditions may use %(now)s, and %(expired)s: the time before which a hold is abandoned."""

    queue: ClassVar[str]  # the column
    taken: ClassVar[str]  # the column that says when a worker took the row
    ready: ClassVar[str]
    held: ClassVar[str]

    def __init__(self, table: SqlTable) -> None:
        self._zone = UTC if table.timezone == "UTC" else ZoneInfo(table.timezone)

    @abstractmethod
    def write_time(self, epoch: float) -> object: ...

    @abstractmethod
    def read_time(self, value: Any) -> float: ...


class SymfonyTable(TableLayout):
    """Times are PHP's, without a zone. The database's own clock plays no part."""

    queue, taken = "queue_name", "delivered_at"
    ready = "(delivered_at IS NULL OR delivered_at < %(expired)s) AND available_at <= %(now)s"
    # On MySQL, a handled row may linger with the year 9999.
    held = "delivered_at >= %(expired)s AND delivered_at < '9999-01-01 00:00:00'"

    def write_time(self, epoch: float) -> str:
        return f"{datetime.fromtimestamp(max(epoch, 0), self._zone):%Y-%m-%d %H:%M:%S}"

    def read_time(self, value: Any) -> float:
        written = datetime.fromisoformat(str(value))
        return written.replace(tzinfo=written.tzinfo or self._zone).timestamp()


class LaravelTable(TableLayout):
    queue, taken = "queue", "reserved_at"
    ready = "(reserved_at IS NULL AND available_at <= %(now)s OR reserved_at <= %(expired)s)"
    held = "reserved_at > %(expired)s"

    def write_time(self, epoch: float) -> int:
        return int(epoch)

    def read_time(self, value: Any) -> float:
        return float(value)


LAYOUTS: dict[str, type[TableLayout]] = {"symfony": SymfonyTable, "laravel": LaravelTable}
