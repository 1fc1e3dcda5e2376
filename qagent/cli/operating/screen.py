"""What `top` draws."""

import textwrap
from collections import deque
from collections.abc import Iterator, Sequence

from rich.cells import cell_len
from rich.console import Group
from rich.text import Text

from qagent.cli.operating import schedule_table, view
from qagent.cli.operating.remote import Remote
from qagent.cli.operating.view import Lane
from qagent.service.control.protocol import Reply
from qagent.text import count, printable

LONGEST_GRAPH, SHORTEST_GRAPH = 60, 8
BARS, ASCII_BARS = "▁▂▃▄▅▆▇█", "_.,:-=+#"
SHORT_WAIT, LONG_WAIT = 9, 70
LEAST_WIDTHS = {"DEPTH": 7, "RATE": 6}  # so that columns do not move with every update


class Screen:
    def __init__(self, remote: Remote, *, ascii_only: bool = False) -> None:
        self.first_row = 0
        self.page = 1
        self.trouble: str | None = None  # with the last update
        self._remote = remote
        self._bars = ASCII_BARS if ascii_only else BARS
        self._status: Reply = {}
        self._lanes: list[Lane] = []
        self._schedules: list[Lane] = []
        self._waiting = view.waiting({"lanes": []})
        self._depths: dict[str, deque[int | None]] = {}

    def update(self, status: Reply) -> None:
        self._status, self.trouble = status, None
        lanes, self._schedules = schedule_table.split(status["lanes"])
        if status["state"] == "waiting":  # the next window is a second away
            gone = {"workers": 0, "draining": 0, "rate": None, "time_to_drain": None}
            self._lanes = [lane | gone for lane in self._lanes]
            return
        self._lanes, before = lanes, self._depths
        self._depths, self._waiting = {}, view.waiting(status)
        for lane in self._lanes:
            depths = before.get(lane["name"]) or deque(maxlen=LONGEST_GRAPH)
            depths.append(lane["depth"])
            self._depths[lane["name"]] = depths

    def draw(self, width: int, height: int) -> Group:
        head = view.head(self._remote, self._status)
        if self.trouble:
            head.insert(0, view.Line("Stale", printable(self.trouble), "red"))
        lines = [
            Text.assemble((f"{line.label + ':':<9}", "bold"), (line.text, line.colour))
            for line in head[: max(height // 3, 1)]
        ]
        only_schedules = self._schedules and not self._lanes
        lines += self._schedule_table(
            width, height - len(lines) - 1 if only_schedules else height // 3
        )
        self.page = max(height - len(lines) - 3, 1)
        # While all fit, each lane keeps its row.
        lanes = self._lanes if len(self._lanes) <= self.page else view.by_urgency(self._lanes)
        self.first_row = max(min(self.first_row, len(lanes) - self.page), 0)
        shown = lanes[self.first_row : self.first_row + self.page]
        if not only_schedules:
            lines += [Text(), *self._table(shown, width)]
        spare = max(height - len(lines) - 1, 0)
        reasons = ["", *self._reasons([*shown, *self._schedules], width)][:spare]
        lines += map(Text, reasons + [""] * (spare - len(reasons)))
        lines.append(Text(self._foot(len(shown)), "dim"))
        for line in lines:
            line.truncate(width, overflow="ellipsis" if self._bars is BARS else "crop")
        return Group(*lines[:height])

    def _schedule_table(self, width: int, height: int) -> list[Text]:
        """With a blank line above it. The lanes keep the whole of a window that is too low."""
        total, room = len(self._schedules), height - 2
        most = room if total <= room else room - 1
        if not total or most < 1:
            return []
        (titles, _), *rows = schedule_table.lines(self._schedules, most, width)
        lines = [Text(), Text(titles.ljust(width), "reverse"), *(Text(*row) for row in rows)]
        if total > most:
            lines.append(Text(f"and {total - most:,} more; qagent status --all has them", "dim"))
        return lines

    def _reasons(self, lanes: Sequence[Lane], width: int) -> Iterator[str]:
        """For the rows that no lane needs."""
        for reason in view.reasons(lanes, width // 2):
            yield from textwrap.wrap(reason, max(width, 20), subsequent_indent="  ")

    def _foot(self, shown: int) -> str:
        total, waiting = len(self._lanes), self._waiting
        if self._schedules and not total:
            return f"{count(len(self._schedules), 'schedule')}; q quits"
        if shown == total:
            return f"{count(total, 'lane')}, {waiting}; q quits"
        rows = f"{self.first_row + 1:,}-{self.first_row + shown:,}"
        return f"{rows} of {count(total, 'lane')}, busiest first, {waiting}; arrows scroll, q quits"

    def _table(self, lanes: Sequence[Lane], width: int) -> Iterator[Text]:
        columns = view.columns(self._lanes)
        rows = [{name: name for name in columns}, *map(view.cells, lanes)]
        widths = {
            name: max(LEAST_WIDTHS.get(name, 0), *(len(row[name]) for row in rows))
            for name in columns
        }
        figures = ["".join(f" {row[name]:>{widths[name]}}" for name in columns) for row in rows]
        waits = max([SHORT_WAIT, *(len(lane["waiting_for"] or "") for lane in lanes)])
        spare = width - len(figures[0]) - waits - 4
        longest = max((cell_len(lane["name"]) for lane in self._lanes), default=0)
        wide = max(min(longest, spare - SHORTEST_GRAPH), 8)
        spare -= wide
        wordy = spare >= LONG_WAIT - waits + 2 * SHORTEST_GRAPH
        graph = max(min(spare - (LONG_WAIT - waits if wordy else 0), LONGEST_GRAPH), 1)

        title = f"{'LANE':<{wide}}{figures[0]}  {'HISTORY'[:graph]:>{graph}}  WAITS FOR"
        yield Text(title.ljust(width), "reverse")
        for lane, figure in zip(lanes, figures[1:], strict=True):
            name, wait = view.shorten(lane["name"], wide), lane["waiting_for"] or ""
            if wait and wordy:
                wait = printable(f"{wait}: {lane['reason']}")
            yield Text.assemble(
                (name + " " * (wide - cell_len(name)), "red" if lane["failing"] else ""),
                f"{figure}  ",
                (self._graph(lane["name"], graph), "cyan"),
                (f"  {wait}", view.colour(lane)),
                style="dim" if view.idle(lane) else "",
            )

    def _graph(self, name: str, width: int) -> str:
        """The depth, from zero to the most that is shown. Unknown is a gap."""
        depths = list(self._depths[name])[-width:]
        most, steps = max(filter(None, depths), default=1), len(self._bars) - 1
        bars = (" " if each is None else self._bars[-(-each * steps // most)] for each in depths)
        return "".join(bars).rjust(width)
