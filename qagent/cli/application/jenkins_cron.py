"""A timetable of Jenkins as a cron expression."""

import re
import zlib

from qagent.cli.application.values import Undetermined

_ALIASES = {
    "@hourly": "H * * * *",
    "@daily": "H H * * *",
    "@midnight": "H H(0-2) * * *",
    "@weekly": "H H * * H",
    "@monthly": "H H H * *",
    "@yearly": "H H H H *",
    "@annually": "H H H H *",
}
_HASH_RANGES = ((0, 59), (0, 23), (1, 28), (1, 12), (0, 6))
_HASH = re.compile(r"H(?:\((\d{1,2})-(\d{1,2})\))?(?:/([1-9]\d?))?")


def translate(timetable: str, job: str) -> tuple[str, str, bool]:
    """The expression, its time zone if any, and whether it had an H. Raises Undetermined.

    H is a time that Jenkins picks by the job's full name. Another is picked here, by `job`.
    """
    lines = [x for x in map(str.strip, timetable.splitlines()) if x and not x.startswith("#")]
    zone = lines.pop(0)[3:] if lines and lines[0].startswith("TZ=") else ""
    if len(lines) != 1:
        raise Undetermined(f"its schedule has {'several lines' if lines else 'no time'}")
    fields = _ALIASES.get(lines[0], lines[0]).split()
    if len(fields) != len(_HASH_RANGES):
        raise Undetermined("its schedule does not have five fields")
    if fields[2] != "*" and fields[4] != "*":
        raise Undetermined("Jenkins wants both its day and its weekday, and cron takes either")
    plain = [
        ",".join(_without_hash(each, zlib.crc32(f"{at}{job}".encode()), at) for each in parts)
        for at, parts in enumerate(field.split(",") for field in fields)
    ]
    return " ".join(plain), zone, plain != fields


def _without_hash(part: str, number: int, at: int) -> str:
    if not (match := _HASH.fullmatch(part)):
        return part
    low, high = (int(match[1]), int(match[2])) if match[1] else _HASH_RANGES[at]
    size = high - low + 1
    if size < int(match[3] or 1):
        raise Undetermined("the range of its H is empty, or shorter than the step")
    if not match[3]:
        return str(low + number % size)
    step = int(match[3])
    first = low + number % step
    return str(first) if first + step > high else f"{first}-{high}/{step}"
