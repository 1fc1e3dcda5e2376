"""Replacing workers that died with a message.

Symfony on Redis keeps such a message for the next worker of the same name, and no depth shows it.
"""


class Replacements:
    """Workers go by their number in the lane."""

    def __init__(self) -> None:
        self._left: list[int] = []  # by workers that may have had a message, the latest last
        self._owed = 0
        self._booting: set[int] = set()

    @property
    def pending(self) -> int:
        """Workers that died busy, and whose replacement is not yet up."""
        return self._owed + len(self._booting)

    def number(self, most: int) -> int | None:
        """The number that the next worker inherits, if any."""
        return next((number for number in reversed(self._left) if number < most), None)

    def started(self, number: int) -> None:
        if number in self._left:
            self._left.remove(number)
        if self._owed:
            self._owed -= 1
            self._booting.add(number)

    def ready(self, number: int) -> None:
        self._booting.discard(number)

    def ended(self, number: int, *, died: bool, busy: bool) -> None:
        self._booting.discard(number)
        if died:
            self._left.append(number)
            self._owed += busy

    def limit(self, wanted: int) -> None:
        """A lane that wants fewer new workers, as after a pause, owes no more than those."""
        self._owed = min(self._owed, wanted)
