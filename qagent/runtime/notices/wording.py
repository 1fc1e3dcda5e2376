"""A notice, as it reads on a phone and as a command gets it."""

import socket
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby

from qagent.core.notices.incidents import DueNotice, Incident, NoticeEvent
from qagent.host.state.notice_file import Notice
from qagent.text import count, duration, printable

MOST_WORDED, MOST_LISTED = 5, 100
LONGEST_TITLE = 120


def notice_of(due: DueNotice, skew: float, now: float) -> Notice:
    """`skew` is what the wall clock has been moved by since the incidents' clock was set."""
    incidents, over = due.incidents, due.event is NoticeEvent.RECOVERY
    subject = incidents[0].latest.text if len(incidents) == 1 else count(len(incidents), "problem")
    lead = "over: " if over else "still: " if due.again else ""
    paragraphs = list(_paragraphs(incidents[:MOST_WORDED], over, skew, now))
    if (more := len(incidents) - MOST_WORDED) > 0:
        paragraphs.append(f"And {more:,} more{'' if over else '; `qagent status` has them all'}.")
    problems = [
        each.latest._asdict()
        | {"since": iso(each.began + skew), "ended": iso(each.seen_at + skew) if over else None}
        for each in incidents[:MOST_LISTED]
    ]
    return _notice(due.event, lead + subject, paragraphs, problems)


def test_notice() -> Notice:
    text = "This is a test. Notices about this host's queues will arrive like this one."
    return _notice(NoticeEvent.TEST, "test notice", [text], [])


def iso(moment: float) -> str:
    return datetime.fromtimestamp(moment).astimezone().isoformat(timespec="seconds")


def _notice(
    event: NoticeEvent, subject: str, paragraphs: list[str], problems: Sequence[object]
) -> Notice:
    host = printable(socket.gethostname())
    title = f"qagent on {host}: {subject}"
    return {
        "version": 1,
        "event": str(event),
        "host": host,
        "title": title if len(title) <= LONGEST_TITLE else f"{title[: LONGEST_TITLE - 3]}...",
        "text": "\n\n".join([*paragraphs, f"Host: {host}"]),
        "problems": problems,
    }


def _paragraphs(incidents: list[Incident], over: bool, skew: float, now: float) -> Iterator[str]:
    """Of those of one kind, only the last has advice, which is much the same for all."""
    for _, group in groupby(incidents, key=lambda each: each.latest.kind):
        same = list(group)
        for each in same:
            began, text = _time(each.began + skew, now + skew), each.latest.text
            if over:
                ended, span = _time(each.seen_at + skew, now + skew), each.seen_at - each.began
                yield f"Over: {text}\nFrom {began} to {ended} ({duration(round(span))})."
            else:
                advice = f"\n{each.latest.advice}" if each is same[-1] else ""
                yield f"{text}\nSince {began} ({duration(round(now - each.began))}).{advice}"


def _time(moment: float, now: float) -> str:
    then = datetime.fromtimestamp(moment).astimezone()
    today = then.date() == datetime.fromtimestamp(now).date()
    return then.strftime("%H:%M %Z" if today else "%b %d %H:%M %Z")
