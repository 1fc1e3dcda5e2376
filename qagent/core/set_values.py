"""What `qagent set` has set, and until when."""

from collections.abc import Mapping
from dataclasses import dataclass

from qagent.core.times import NEVER


@dataclass(frozen=True)
class SetValue:
    key: str
    text: str
    until: float | None = None  # Unix time; None lasts until a reload


@dataclass(frozen=True)
class SetValues:
    """In the order given. A value with an end hides an earlier one that has none, until then."""

    entries: tuple[SetValue, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.entries)

    @property
    def in_force(self) -> dict[str, str]:
        return {each.key: each.text for each in self.shown}

    @property
    def shown(self) -> list[SetValue]:
        last = {each.key: each for each in self.entries}
        return [each for each in self.entries if last[each.key] is each]

    @property
    def ends(self) -> dict[str, float]:
        return {each.key: each.until for each in self.entries if each.until}

    def after(self, changes: Mapping[str, str], until: float | None = None) -> "SetValues":
        kept = (x for x in self.entries if x.key not in changes or (until and not x.until))
        return SetValues((*kept, *(SetValue(key, text, until) for key, text in changes.items())))

    def at(self, now: float) -> "SetValues":
        """Without those whose time is up."""
        return SetValues(tuple(each for each in self.entries if now < (each.until or NEVER)))
