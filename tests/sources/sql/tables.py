"""Tables as the frameworks make them, and rows as they write them."""

import time
from datetime import datetime
from zoneinfo import ZoneInfo

from qagent.config.load import load

IDS = {
    "mysql": "BIGINT AUTO_INCREMENT PRIMARY KEY",
    "postgresql": "BIGSERIAL PRIMARY KEY",
    "sqlite": "INTEGER PRIMARY KEY AUTOINCREMENT",
}
COLUMNS = {
    "symfony": "queue_name, created_at, available_at, delivered_at",
    "laravel": "queue, created_at, available_at, reserved_at",
}


class Table:
    """Symfony's has the one index of its newer versions, and Laravel's is that of version 12."""

    def __init__(self, database, layout, name=None, zone="UTC"):
        self.database, self.layout, self._zone = database, layout, ZoneInfo(zone)
        self.name = name or {"symfony": "messenger_messages", "laravel": "jobs"}[layout]
        mark = "`" if database.kind == "mysql" else '"'
        self.quoted = mark + self.name.replace(mark, mark * 2) + mark

    def create(self):
        kind = self.database.kind
        if self.layout == "symfony":
            moment = "TIMESTAMP(0) WITHOUT TIME ZONE" if kind == "postgresql" else "DATETIME"
            index = "queue_name, available_at, delivered_at, id"
            columns = (
                f"body TEXT, headers TEXT, queue_name VARCHAR(190) NOT NULL, created_at {moment} "
                f"NOT NULL, available_at {moment} NOT NULL, delivered_at {moment} DEFAULT NULL"
            )
        else:
            moment = "INT UNSIGNED" if kind == "mysql" else "INTEGER"
            index = "queue"
            columns = (
                f"queue VARCHAR(255) NOT NULL, payload TEXT, attempts INT, reserved_at {moment}"
                f", available_at {moment} NOT NULL, created_at {moment} NOT NULL"
            )
        self.database.execute(f"CREATE TABLE {self.quoted} (id {IDS[kind]}, {columns})")
        self.database.execute(f"CREATE INDEX i{time.time_ns()} ON {self.quoted} ({index})")
        return self

    def add(self, queue, count=1, *, due=0, taken=None, made=None):
        """Times are seconds from now."""
        row = [queue, *map(self.time, (min(due, 0) if made is None else made, due, taken))]
        marks = ", ".join(["(%s, %s, %s, %s)"] * count)
        table = self.quoted if self.database.kind == "sqlite" else self.quoted.replace("%", "%%")
        self.database.execute(
            f"INSERT INTO {table} ({COLUMNS[self.layout]}) VALUES {marks}", row * count
        )

    def add_many(self, queue, thousands):
        """Rows that are ready."""
        digits = " UNION ALL ".join(f"SELECT {digit} AS n" for digit in range(10))
        many = " UNION ALL ".join(["SELECT 1 AS n"] + ["SELECT 1"] * (min(thousands, 100) - 1))
        parts = [digits] * 3 + [many] + [digits] * (thousands == 1000)
        then = self.time(-60)
        self.database.execute(
            f"INSERT INTO {self.quoted} ({COLUMNS[self.layout].rpartition(',')[0]}) "
            f"SELECT '{queue}', {then!r}, {then!r} FROM "
            + ", ".join(f"({part}) t{number}" for number, part in enumerate(parts))
        )

    def time(self, offset):
        if offset is None or isinstance(offset, str):
            return offset
        if self.layout == "laravel":
            return int(time.time() + offset)
        return f"{datetime.fromtimestamp(time.time() + offset, self._zone):%Y-%m-%d %H:%M:%S}"


def configure(directory, url, layout, more="", queues="mail"):
    path = directory / "qagent.ini"
    path.write_text(
        f"[broker]\nurl = {url}\nlayout = {layout}\n{more}\n"
        f"[task:work]\nqueues = {queues}\ncommand = true\n"
    )
    return path


def origin(directory, url, layout, more=""):
    (lane,) = load(str(configure(directory, url, layout, more))).lanes.values()
    return lane.queues[0].origin
