"""Redis keeps no key for an empty queue, so a wrong setting looks like one. This tells them apart.

It walks through all keys, so only `check --connect` does it. Every call blocks.
"""

import time
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

from qagent.config.model import Queue
from qagent.config.settings.redis import RedisDatabase
from qagent.core.reading import Trouble
from qagent.sources.fault import Fault
from qagent.sources.redis.layouts.symfony import groups
from qagent.sources.redis.reader import LAYOUTS, RedisReader

PATIENCE = 3.0
DATABASES = 16  # as Redis is shipped
# Of the keys of each layout. A bare list suggests no layout, since it could be anything.
_TYPES = {"laravel": (b"list", b"zset"), "rq": (b"list", b"zset"), "symfony": (b"stream", b"zset")}


def near_matches(
    reader: RedisReader, database: RedisDatabase, configured: Collection[Queue]
) -> dict[str, Fault]:
    """By the names of this database's queues. The reader is left in another database."""
    names = [queue.name for queue in configured if queue.origin == database]
    keys = [key for name in names for key in reader.layout.keys(name)]
    if reader.connect().send([("EXISTS", *keys)]) != [0]:  # so the database and prefix are right
        return _other_groups(reader, database, names) if database.layout == "symfony" else {}
    taken = {
        (origin.database, key)
        for origin, name in configured
        if isinstance(origin, RedisDatabase) and origin.address == database.address
        for key in LAYOUTS[origin.layout](origin).keys(name)
    }
    endings = {
        ending: (name, layout)
        for layout in (*_TYPES, database.layout)
        for name in names
        for ending in LAYOUTS[layout](replace(database, prefix="")).keys(name)
    }
    lengths = sorted({len(ending) for ending in endings}, reverse=True)
    found: dict[str, Fault] = {}
    for number, key in _all_keys(reader, database.database):
        ending = next((key[-n:] for n in lengths if key[-n:] in endings), None)
        if ending is None or (number, key) in taken or endings[ending][0] in found:
            continue
        (name, layout), prefix = endings[ending], key.removesuffix(ending)
        (kind,) = reader.connect().send([("TYPE", key)])
        if kind == b"stream" and ending == name:
            layout = "symfony"
        if kind in _TYPES.get(layout, (b"list",)) and not (prefix and layout == "rq"):
            match = replace(database, database=number, layout=layout, prefix=prefix)
            if remedy := _remedy(database, match):
                found[name] = _doubt(f'database {number} has the key "{key}"', remedy)
    return found


def _all_keys(reader: RedisReader, first: int) -> Iterator[tuple[int, str]]:
    link, until = reader.connect(), time.monotonic() + PATIENCE
    for number in dict.fromkeys((first, *range(DATABASES))):
        if number != first and link.send([("SELECT", number)]) != [b"OK"]:
            return
        cursor: Any = 0
        while cursor != b"0" and time.monotonic() < until:
            (reply,) = link.send([("SCAN", cursor, "COUNT", 1000)])
            if isinstance(reply, Fault):
                return
            cursor, keys = reply
            yield from ((number, key.decode(errors="replace")) for key in keys)


def _remedy(given: RedisDatabase, match: RedisDatabase) -> str:
    changes = []
    if match.database != given.database:
        changes.append(f"use database {match.database}")
    if match.layout != given.layout:
        changes.append(f'set "layout = {match.layout}"')
    if match.prefix != given.prefix:
        changes.append(f'set "prefix = {match.prefix}"' if match.prefix else 'remove "prefix"')
    return " and ".join(changes)


def _other_groups(
    reader: RedisReader, database: RedisDatabase, names: list[str]
) -> dict[str, Fault]:
    found = {}
    for name, known in reader.run({name: groups(database.prefix + name) for name in names}).items():
        if known and not isinstance(known, Fault) and database.group.encode() not in known:
            other = next(iter(known)).decode(errors="replace")
            found[name] = _doubt(f'the stream has the group "{other}"', f'set "group = {other}"')
    return found


def _doubt(match: str, remedy: str) -> Fault:
    return Fault(Trouble.MISSING, f"no such queue; {match}: if that is meant, {remedy}")
