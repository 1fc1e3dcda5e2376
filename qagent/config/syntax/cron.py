"""Cron expressions, and the moments at which they are due in a time zone.

croniter reads the fields. Its releases differ from cron and from each other on daylight saving and
on which days match, and Debian 12's passes over 1 March. So the rules are here, and are cron's.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from functools import lru_cache

from qagent.config.syntax.kinds import Kind
from qagent.text import suggestion

MOST_LENGTH = 500
NAMES = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}
_FIELDS = {
    "minute": "0 to 59",
    "hour": "0 to 23",
    "day": "1 to 31",
    "month": "1 to 12 or jan to dec",
    "weekday": "0 to 7 or sun to sat",
}
_EVERY = (range(60), range(24), range(1, 32), range(1, 13), range(7))
_VALUE = "[0-9]+|[a-z]{3}"
_WEEKDAY = 4  # its place
_LAST_DAY = 0  # stands for L, the last day of a month
_MINUTE, _DAY = timedelta(minutes=1), timedelta(days=1)
_LONGEST_GAP = 40 * 366  # days: from one 29 February to the next on the same weekday


@dataclass(frozen=True)
class CronCalendar:
    """Moments are Unix times."""

    expression: str
    zone: tzinfo | None  # None is the host's

    def __str__(self) -> str:
        return f"{self.expression} {self.zone}" if self.zone else self.expression

    def after(self, moment: float) -> float:
        """The first moment that is due after this one."""
        face = self._face(moment)
        # In an hour that comes twice, a time earlier on the clock may still lie ahead.
        repeated = abs(self._moment(face, fold=1) - self._moment(face, fold=0))
        found: list[float] = []
        for match in _matches(self.expression, face - timedelta(seconds=repeated)):
            moments = self._moments(match)
            found += (each for each in moments if each > moment)
            if moments and moments[0] > moment:
                break
        return min(found)

    def time_of_day(self, moment: float) -> str:
        return f"{self._face(moment):%H:%M}"

    def show(self, moment: float) -> str:
        return f"{datetime.fromtimestamp(moment).astimezone(self.zone):%Y-%m-%d %H:%M %Z}"

    def _moments(self, face: datetime) -> list[float]:
        """An hourly one goes by real time. Any other runs once, whatever the clock does."""
        hourly = NAMES.get(self.expression, self.expression).split()[1] in ("*", "*/1", "0-23")
        while self._face(self._moment(face, fold=0)) != face:  # the clock jumps over it
            if hourly:
                return []
            face += _MINUTE
        return sorted({self._moment(face, fold) for fold in range(1 + hourly)})

    def _face(self, moment: float) -> datetime:
        return datetime.fromtimestamp(int(moment), self.zone).replace(tzinfo=None, fold=0)

    def _moment(self, face: datetime, fold: int) -> float:
        return face.replace(tzinfo=self.zone, fold=fold).timestamp()


def _matches(expression: str, after: datetime) -> Iterator[datetime]:
    """Times on the clock's face. There are none if no month has that day."""
    fields = NAMES.get(expression, expression).split()
    minutes, hours, days, months, weekdays = map(_values, range(len(_FIELDS)), fields)
    # Either of the two will do, unless one of them begins with a star.
    both = fields[2].startswith("*") or fields[_WEEKDAY].startswith("*")

    def is_due(day: date) -> bool:
        by_date = day.day in days or (_LAST_DAY in days and (day + _DAY).day == 1)
        by_weekday = day.isoweekday() % 7 in weekdays
        return by_date and by_weekday if both else by_date or by_weekday

    day, gap, passed = after.date(), 0, (after.hour, after.minute)
    while gap < _LONGEST_GAP:
        if day.month in months and is_due(day):
            gap = 0
            times = ((hour, minute) for hour in hours if hour >= passed[0] for minute in minutes)
            yield from (datetime.combine(day, time(*each)) for each in times if each > passed)
        day, gap, passed = day + _DAY, gap + 1, (-1, -1)


@lru_cache(maxsize=1024)
def _values(place: int, field: str) -> tuple[int, ...]:
    """In order. Raises ValueError."""
    from croniter import croniter  # only those who have a schedule pay

    listed = ",".join(_listed(place, part) for part in field.split(","))
    alone = " ".join(listed if index == place else "*" for index in range(len(_FIELDS)))
    if "*" in (values := croniter.expand(alone)[0][place]):
        return tuple(_EVERY[place])
    return tuple(sorted(_LAST_DAY if each == "l" else int(each) for each in values))


def _listed(place: int, part: str) -> str:
    """A range as a list, since some releases take 3-3 for every value, and 22-2 for 2-22."""
    if re.fullmatch(rf"{_VALUE}|\*(/[0-9]+)?|l", part):
        return part
    if not (found := re.fullmatch(rf"({_VALUE})(?:-({_VALUE}))?(?:/([0-9]+))?", part)):
        raise ValueError(part)
    ends = found[1], found[2] or str(_EVERY[place][-1])
    first, last = (int(each) if each.isdecimal() else _values(place, each)[0] for each in ends)
    if place == _WEEKDAY and first and not last:  # as in sat-sun
        last = 7
    if not first <= last <= _EVERY[place][-1] + (place == _WEEKDAY):
        raise ValueError(part)
    return ",".join(map(str, range(first, last + 1, int(found[3] or 1))))


def _expression(text: str) -> str:
    fields = text.lower().split()
    if len(text) > MOST_LENGTH:
        raise ValueError(f"use at most {MOST_LENGTH} characters")
    if fields == ["@reboot"]:
        raise ValueError("@reboot is no time; use a systemd unit for that")
    if len(fields) == 1 and fields[0].startswith("@"):
        if fields[0] not in NAMES:
            raise ValueError(suggestion(fields[0], NAMES))
        return fields[0]
    if len(fields) != len(_FIELDS):
        raise ValueError(
            f"give five fields ({', '.join(_FIELDS)}), not {len(fields)}, as in 30 2 * * *"
        )
    for place, (name, values) in enumerate(_FIELDS.items()):
        if re.search(r"\b[hr]\b", fields[place]):
            raise ValueError(f"its {name} is left to chance, as by Jenkins' H; choose a number")
        try:
            _values(place, fields[place])
        except (ValueError, LookupError, ArithmeticError):
            raise ValueError(
                f"its {name} must be {values}, or *, a range from low to high, a list or a step"
            ) from None
    if not any(_matches(" ".join(fields), datetime(2000, 1, 1))):
        raise ValueError("none of those months has that day")
    return " ".join(fields)


def _zone(text: str) -> tzinfo:
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(text)
    except (ValueError, LookupError, OSError):
        raise ValueError(
            "use a name that `timedatectl list-timezones` prints, such as Europe/Berlin or UTC"
        ) from None


CRON = Kind("cron expression", _expression)
ZONE = Kind("time zone", _zone)
