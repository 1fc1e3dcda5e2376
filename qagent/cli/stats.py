"""`qagent stats`: the journal's statistics, added up, and what follows from them."""

import argparse
import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from qagent.cli.operating import terminal
from qagent.cli.options import add_json
from qagent.core.statistics import advice
from qagent.core.statistics.history import RunHistory, StatisticsEntry, read_entry
from qagent.exits import Exit
from qagent.service.log import journal
from qagent.service.log.messages import Message
from qagent.text import count, duration, printable, size, some

HELP = "add up the journal's statistics, and give advice"
EXAMPLES = """\
qagent stats                          all that the journal has
qagent stats --since 1h
qagent stats --since yesterday --json
"""

MOST_NAMES = 12
MOST_PROBLEMS = 20
_TABLES: tuple[tuple[str, str, Callable[[Any], str]], ...] = (
    ("Done", "jobs_done", str),
    ("Failed", "jobs_failed", str),
    ("Waits", "longest_waits", duration),
    ("Queues", "queues", str),
    ("Stores", "stores", str),
    ("Regions", "regions", str),
    ("Runs", "schedules", str),
    ("Exits", "exit_codes", str),
    ("Peaks", "memory_peaks", size),
)


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--since", metavar="TIME", help="a duration back from now, or a time as journalctl takes it"
    )
    parser.add_argument(
        "-D", "--directory", metavar="DIR", help="read journal files from DIR, as of another host"
    )
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    path = os.path.abspath(args.config)
    try:
        history = _read(path, args.since, args.directory)
    except journal.JournalError as error:
        print(error, file=sys.stderr)
        return Exit.FAILED
    report = history.whole.summary()
    found = advice.about_pool(history.present.summary(), history.pool_size or 0)
    report |= {
        "runs": history.runs,
        "from": _time(history.began),
        "until": _time(history.ended),
        "pool_size": history.pool_size,
        "advice": [*found, *advice.about_failures(report)],
    }
    if args.json:
        print(json.dumps(report, indent=2))
    elif history.runs:
        _show(report)
    else:
        period = f" since {args.since}" if args.since else ""
        text = (
            f"The journal has no statistics for {path}{period}. An agent under systemd logs them "
            "every stats_interval, and at its exit."
        )
        terminal.print_wrapped("", printable(text))
    return Exit.OK


def _read(path: str, since: str | None, directory: str | None) -> RunHistory:
    place = [f"--directory={directory}"] if directory else []
    skipped = 0

    def entries(*options: str, **fields: object) -> Iterator[StatisticsEntry]:
        nonlocal skipped
        for record in journal.records(Message.STATISTICS, [*place, *options], **fields):
            try:
                yield read_entry(record.fields, record.at)
            except ValueError:
                skipped += 1

    def earlier(entry: StatisticsEntry) -> StatisticsEntry | None:
        found = list(entries(run=entry.run, entry=entry.number - 1))
        return found[0] if found else None

    history = RunHistory(earlier if since else None)
    for entry in entries(*([journal.since(since)] if since else []), config=path):
        history.add(entry)
    if skipped:
        print(f"warning: left out {count(skipped, 'unreadable record')}", file=sys.stderr)
    return history


def _time(at: float | None) -> str | None:
    if at is None:
        return None
    return datetime.fromtimestamp(max(at, 0)).astimezone().isoformat(timespec="seconds")


def _show(report: Mapping[str, Any]) -> None:
    workers, seconds = report["workers"], report["seconds"]
    total = sum(seconds.values())
    began, ended = (_short(report[key]) for key in ("from", "until"))
    lines = {
        "Period": f"{began} to {ended}; {count(report['runs'], 'run')} of the agent, "
        f"{duration(total)} in all",
        "Workers": f"{workers['spawned']:,} started, {workers['failed']:,} failed, "
        f"{workers['success_rate']:g}% success, at most {workers['max_concurrent']} at once",
        "Time": ", ".join(
            f"{spent / total:.0%} {state.replace('_', ' ')}"
            for state, spent in seconds.items()
            if spent > total / 200
        ),
    }
    for label, key, show in _TABLES:
        lines[label] = some((f"{name}={show(n)}" for name, n in report[key].items()), MOST_NAMES)
    for label, text in lines.items():
        terminal.print_wrapped(f"{label + ':':<9}", printable(text))
    _show_problems(report["problems"])
    print(f"\n{terminal.paint('Advice:', 'bold')}")
    for each in report["advice"]:
        terminal.print_wrapped("- ", printable(each["text"]))
    if not report["advice"]:
        share = f"{advice.NOTABLE:.0%}"
        print(f"- None: no worker failed, and no kind of wait took {share} of the time.")


def _show_problems(problems: Sequence[Mapping[str, Any]]) -> None:
    if problems:
        print(f"\n{terminal.paint('Problems:', 'bold')}")
    if (earlier := len(problems) - MOST_PROBLEMS) > 0:
        print(f"- {earlier:,} earlier; --json has them all")
    for each in problems[-MOST_PROBLEMS:]:
        began, ended = _short(each["began"]), _short(each["ended"])
        span = (
            f"{began} to {ended.removeprefix(began[:11])}" if ended else f"{began}, not seen to end"
        )
        terminal.print_wrapped("- ", printable(f"{span}: {each['text']}"))


def _short(moment: str | None) -> str:
    return (moment or "")[:19].replace("T", " ")
