"""Cron expressions, and the moments at which they are due in a time zone.

croniter only matches times on the clock's face. Its releases differ on daylight saving, so the
rules for that are here, and are cron's.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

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
_MINUTE = timedelta(minutes=1)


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
    from croniter import croniter  # only those who have a schedule pay

    matcher = croniter(NAMES.get(expression, expression), after)
    while True:
        yield matcher.get_next(datetime)


def _is_ever_due(expression: str) -> bool:
    try:
        next(_matches(expression, datetime(2000, 1, 1)))
    except (ValueError, LookupError, ArithmeticError):
        return False
    return True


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
        alone = [field if index == place else "*" for index, field in enumerate(fields)]
        if not _is_ever_due(" ".join(alone)):
            raise ValueError(f"its {name} must be {values}, or *, a range, a list or a step")
    if not _is_ever_due(" ".join(fields)):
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
