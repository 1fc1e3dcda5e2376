"""Failed jobs in a table: Laravel's own, or the queues of Symfony's.

A table may hold millions, and only its id is sure to have an index. So rows are found by id alone.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import TypeVar

from qagent.config.settings.sql import SqlTable
from qagent.core.reading import Trouble
from qagent.sources.failed import payloads
from qagent.sources.failed.payloads import MOST_EXCEPTION, MOST_TEXT
from qagent.sources.failed.reader import FailedJob, FailureBatch, FailureReader
from qagent.sources.fault import Fault, SourceError
from qagent.sources.sql.collation import as_text
from qagent.sources.sql.connection import TableConnection
from qagent.sources.sql.layouts import SymfonyTable
from qagent.sources.sql.session import NO_COLUMN, NO_TABLE, Row, Session, not_granted

T = TypeVar("T")

PAGE = 25  # rows, so that no more than a few megabytes are held at once
MOST_COUNTED = 20_000

_HIGHEST_ID = ""  # no queue has that name
_NO_TABLE = Fault(Trouble.MISSING, "there is no such table")
_OTHER_COLUMNS = Fault(Trouble.REFUSED, 'the table is not one of failed jobs; check "table"')


class FailureTable(FailureReader):
    """With no queues, the table is Laravel's."""

    def __init__(self, table: SqlTable, queues: Sequence[str]) -> None:
        self._table = table
        self._times = SymfonyTable(table)  # Laravel writes failed_at in the same way
        self.place = {}
        self._patterns = {f"q{number}": _like(each) for number, each in enumerate(queues)}
        named = " OR ".join(f"queue_name LIKE %({key})s ESCAPE '!'" for key in self._patterns)
        self._wanted = f"({named}) AND {self._times.unhandled}" if queues else "1 = 1"

    def new(self, queues: Sequence[str], most: int) -> FailureBatch:
        def read(session: Session) -> FailureBatch:
            top, seen = self._top(session), self.place.get(_HIGHEST_ID)
            jobs, unread = [], 0
            if seen is not None and top > seen:
                jobs = self._jobs(session, seen, top, most, "id")
                if len(jobs) == most:
                    unread = max(self._count(session, seen, top) - most, 0)
            self.place = {_HIGHEST_ID: top}  # lower than before once the newest rows are retried
            return FailureBatch(jobs, unread)

        try:
            return self._use(read)
        except SourceError as error:
            if error.fault != _NO_TABLE:
                raise
            self.place = {_HIGHEST_ID: 0}
            if not self._patterns:
                raise
            return FailureBatch([])  # Symfony makes its table at the first failure

    def latest(self, queues: Sequence[str], most: int) -> FailureBatch:
        def read(session: Session) -> list[FailedJob]:
            top = self._top(session)
            if not self._patterns:
                try:
                    return self._jobs(session, 0, top, most, "uuid")
                except SourceError as error:  # the driver "database" has none
                    if error.fault != NO_COLUMN:
                        raise
            return self._jobs(session, 0, top, most, "id")

        try:
            jobs = self._use(read)
        except SourceError as error:
            if error.fault == _NO_TABLE and self._patterns:
                return FailureBatch([])
            raise
        return FailureBatch(jobs, int(len(jobs) == most))

    def _use(self, work: Callable[[Session], T]) -> T:
        # The connection would answer these faults by suggesting a table of waiting jobs.
        refused = not_granted(self._table.user)
        own = {
            NO_TABLE: _NO_TABLE,
            NO_COLUMN: _OTHER_COLUMNS,
            refused: refused._replace(detail="or else there is no such table"),
        }

        def attempt(session: Session) -> T:
            try:
                return work(session)
            except SourceError as error:
                raise SourceError(own.get(error.fault, error.fault)) from None

        with contextlib.closing(TableConnection(self._table)) as connection:
            return connection.use(attempt)

    def _top(self, session: Session) -> int:
        ((top,),) = session.rows(f"SELECT MAX(id) FROM {session.quoted_table()}", {})
        if not isinstance(top, int | None):
            raise SourceError(NO_COLUMN)
        return top or 0

    def _between(self, session: Session, above: int, top: int) -> str:
        return (
            f"FROM {session.quoted_table()} WHERE id > {above} AND id <= {top} AND {self._wanted}"
        )

    def _count(self, session: Session, above: int, top: int) -> int:
        rows = f"SELECT 1 {self._between(session, above, top)} LIMIT {MOST_COUNTED}"
        return int(session.rows(f"SELECT COUNT(*) FROM ({rows}) AS t", self._patterns)[0][0])

    def _jobs(self, session: Session, above: int, top: int, most: int, key: str) -> list[FailedJob]:
        columns = (
            f"created_at, SUBSTR(body, 1, {MOST_TEXT}), SUBSTR(headers, 1, {MOST_TEXT})"
            if self._patterns
            else f"failed_at, SUBSTR(payload, 1, {MOST_TEXT}),"
            f" SUBSTR(exception, 1, {MOST_EXCEPTION}), SUBSTR(queue, 1, 255)"
        )
        jobs: list[FailedJob] = []
        while size := min(PAGE, most - len(jobs)):
            rows = session.rows(
                f"SELECT id, {key}, {columns} {self._between(session, above, top)}"
                f" ORDER BY id DESC LIMIT {size}",
                self._patterns,
            )
            jobs += map(self._job, rows)
            if len(rows) < size:
                break
            top = int(rows[-1][0]) - 1
        return jobs

    def _job(self, row: Row) -> FailedJob:
        number, key, written, *values = row
        texts = [as_text(each or "") for each in values]
        if self._patterns:
            job = payloads.symfony_job(*texts)
        else:
            job = payloads.laravel_job(*texts[:2])._replace(queue=texts[2])
        age = self._times.age(written, 0)
        return job._replace(id=as_text(key or number), failed_at=age and -age)


def _like(pattern: str) -> str:
    return pattern.translate(str.maketrans({"*": "%", "?": "_", "%": "!%", "_": "!_", "!": "!!"}))
