"""How far one place of failed jobs has been read."""

from dataclasses import dataclass, field


@dataclass(slots=True)
class Bookmark:
    read_at: float | None = None  # when the last look that succeeded began
    place: dict[str, int] = field(default_factory=dict)  # as of that look
    failed: int = 0  # jobs that were seen there, of any lane or none
