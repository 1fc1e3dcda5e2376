"""`qagent status`: the pool, each lane, and why it waits."""

import argparse
import json
import sys
from collections.abc import Sequence

from qagent.cli.operating import schedule_table, terminal, view
from qagent.cli.operating.remote import NOT_RUNNING, Remote, add_lanes, refuse
from qagent.cli.operating.view import Lane
from qagent.cli.options import add_json
from qagent.core.scheduling.pauses import selection
from qagent.exits import Exit
from qagent.runtime.control import pausing
from qagent.service.control.protocol import Refused, Reply
from qagent.text import count

HELP = "show the pool, why each lane waits, and the schedules' runs"
EXAMPLES = """\
qagent status                exits 0 if healthy, 1 if degraded or paused, 3 if not running
qagent status 'DE/*'         one store's lanes
qagent status --json | jq '.lanes[] | select(.waiting_for == "memory")'
"""

MOST_ROWS = 30
MOST_REASONS = 8
WITHOUT_JOURNAL = "The agent's log has each failure in full."


def arguments(parser: argparse.ArgumentParser) -> None:
    add_lanes(parser)
    parser.add_argument(
        "-a", "--all", action="store_true", help="leave nothing out or cut short, as when piped"
    )
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    remote = Remote(args.config)
    try:
        status = view.fetch(remote)
        code = exit_code(status)
        if args.lanes and "pool" in status:
            chosen = set(pausing.pick(args.lanes, dict(map(_names, status["lanes"]))))
            status["lanes"] = [lane for lane in status["lanes"] if lane["name"] in chosen]
        elif args.lanes:  # between two windows only schedules are known, so no name is refused
            asked = selection(args.lanes)
            status["lanes"] = [lane for lane in status["lanes"] if asked.cover(*_names(lane))]
    except Refused as refused:
        return refuse(refused, as_json=args.json)
    if args.json:
        print(json.dumps(status, indent=2))
    else:
        show(remote, status, whole=args.all or not sys.stdout.isatty())
    return code


def exit_code(status: Reply) -> int:
    if status["state"] == "stopped":
        return NOT_RUNNING
    waiting = status["state"] == "waiting" and not status["problems"] and not status["pauses"]
    return Exit.OK if waiting or status["state"] == "running" else Exit.FAILED


def show(remote: Remote, status: Reply, *, whole: bool) -> None:
    for line in view.head(remote, status):
        terminal.print_wrapped(f"{line.label + ':':<9}", line.text, line.colour)
    lanes, schedules = schedule_table.split(status["lanes"])
    if lanes:
        _lanes(lanes, whole)
    if schedules:
        _schedules(schedules, whole)
    _reasons(status["lanes"], whole)
    if any(
        x["waiting_for"] == "backoff" or x.get("health") == "run_failed" for x in status["lanes"]
    ):
        command = status.get("log_command")
        print(f"The log has each failure in full: {command}" if command else WITHOUT_JOURNAL)


def _lanes(lanes: Sequence[Lane], whole: bool) -> None:
    shown = lanes
    if not whole and len(lanes) > MOST_ROWS:
        shown = [lane for lane in view.by_urgency(lanes) if not view.idle(lane)][:MOST_ROWS]
    print()
    _table(shown, whole)
    if left_out := len(lanes) - len(shown):
        idle = sum(map(view.idle, lanes))
        print(f"{count(left_out, 'lane')} not shown, {idle:,} of them idle; use --all or a name")


def _schedules(schedules: Sequence[Lane], whole: bool) -> None:
    most, width = (sys.maxsize, sys.maxsize) if whole else (MOST_ROWS, terminal.width())
    print()
    for text, colour in schedule_table.lines(schedules, most, width):
        print(terminal.paint(text, colour))
    if len(schedules) > most:
        print(f"{count(len(schedules) - most, 'schedule')} not shown; use --all or a name")


def _names(lane: Lane) -> tuple[str, str]:
    return lane["name"], lane["name"].removeprefix(f"{lane['store']}/" if lane["store"] else "")


def _table(lanes: Sequence[Lane], whole: bool) -> None:
    from rich.cells import cell_len

    columns = view.columns(lanes)
    rows = [{name: name for name in columns}, *map(view.cells, lanes)]
    widths = {name: max(len(row[name]) for row in rows) for name in columns}
    figures = ["".join(f"  {row[name]:>{widths[name]}}" for name in columns) for row in rows]
    waits = ["WAITS FOR", *(lane["waiting_for"] or "-" for lane in lanes)]
    room = max(terminal.width() - len(figures[0]) - 2 - max(map(len, waits)), 12)
    names = [
        "LANE",
        *(view.shorten(lane["name"], sys.maxsize if whole else room) for lane in lanes),
    ]
    wide = max(map(cell_len, names))
    colours = ["bold", *map(view.colour, lanes)]
    for name, figure, wait, colour in zip(names, figures, waits, colours, strict=True):
        print(terminal.paint(f"{name}{' ' * (wide - cell_len(name))}{figure}  {wait}", colour))


def _reasons(lanes: Sequence[Lane], whole: bool) -> None:
    reasons = view.reasons(lanes, sys.maxsize if whole else terminal.width() // 2)
    if reasons:
        print()
    for reason in reasons[: None if whole else MOST_REASONS]:
        terminal.print_wrapped("", reason, hang=2)
    if not whole and len(reasons) > MOST_REASONS:
        print(f"and {count(len(reasons) - MOST_REASONS, 'more reason')}; use --all or a name")
