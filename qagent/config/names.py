"""Resolving one section's mention of another."""

from collections.abc import Iterable

from qagent.text import suggestion


class Names:
    def __init__(self, names: Iterable[str]) -> None:
        self._folded: dict[str, list[str]] = {}
        self._remedies: dict[str, str] = {}
        for name in names:
            self._folded.setdefault(name.lower(), []).append(name)

    def find(self, name: str) -> str | None:
        """The section that `name` refers to, in any letter case if that is unambiguous."""
        matches = self._folded.get(name.lower(), [])
        if name in matches:
            return name
        return matches[0] if len(matches) == 1 else None

    def remedy(self, name: str) -> str:
        if name not in self._remedies:  # slow among thousands, and asked once for each store
            known = (each for matches in self._folded.values() for each in matches if each)
            self._remedies[name] = suggestion(name, known)
        return self._remedies[name]
