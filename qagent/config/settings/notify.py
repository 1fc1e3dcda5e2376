"""The [notify] section, and the channels that it names."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import unquote

from qagent.config.settings.declare import setting, unset
from qagent.config.syntax import kinds as k

MOST_URLS = 20
NO_APPRISE = 'needs Apprise; install it with "apt install apprise", or the extra "qagent[notify]"'
_SCHEME = r"[A-Za-z][A-Za-z0-9+.-]{0,30}://"
# A URL may hold commas of its own, as in ?to=a@example.com,b@example.com.
_BETWEEN = re.compile(rf"[,\s]+(?=[\"']?{_SCHEME})|,?\s*\n\s*")
_COMMENT = re.compile(r"[ \t]+[#;](?:\s.*)?$", re.MULTILINE)


def _urls(text: str) -> tuple[str, ...]:
    parts = _BETWEEN.split(_COMMENT.sub("", text).strip(", \n"))
    urls = tuple(dict.fromkeys(k.unquote(each) for each in parts if each))
    for number, url in enumerate(urls, 1):
        if not re.match(_SCHEME, url):
            raise ValueError(
                f"entry {number} is no URL; write one such as mailto://... or ntfy://..."
            )
    if len(urls) > MOST_URLS:
        raise ValueError(f"has more than {MOST_URLS} URLs; remove some")
    return urls


def _web_address(text: str) -> str:
    if not re.fullmatch(r"https?://[!-~]+", url := k.unquote(_COMMENT.sub("", text))):
        raise ValueError("must be one http:// or https:// address; percent-encode any spaces")
    return url


class Channel(NamedTuple):
    key: str  # of [notify]
    label: str  # for people, so it holds no secret
    target: tuple[str, ...]  # a URL, or a command's words

    def __repr__(self) -> str:
        return self.label


@dataclass(frozen=True)
class NotifySettings:
    """Where notices of problems are sent, and when."""

    to: tuple[str, ...] | None = unset(
        k.Kind("list of URLs", _urls, literal=True),
        "Apprise URLs, such as `mailto://...`, `slack://...` or `ntfy://...`.",
    )
    command: tuple[str, ...] | None = unset(
        k.COMMAND, "A program that gets each notice as one JSON object on its standard input."
    )
    heartbeat: str | None = unset(
        k.Kind("URL", _web_address, literal=True),
        "A URL that the agent fetches about once a minute, so that an outside service can alert "
        "you when the agent is down.",
    )
    env_file: tuple[str, ...] | None = unset(
        k.PATHS,
        "Files of `NAME=value` lines, with one path on each line. `to` and `heartbeat` may then "
        "use `${NAME}`.",
    )
    after: float = setting(
        k.DURATION, "60s", "How long a problem must last before a notice is sent."
    )
    repeat: float | None = setting(
        k.TIME_LIMIT,
        "4h",
        "How often a reminder is sent while a problem lasts. 0 sends no reminders.",
    )

    @property
    def channels(self) -> list[Channel]:
        """Those that get notices."""
        found = [
            Channel("to", f"to #{number} ({url.partition(':')[0].lower()})", (url,))
            for number, url in enumerate(self.to or (), 1)
        ]
        return found + ([Channel("command", "command", self.command)] if self.command else [])

    @property
    def pulse(self) -> Channel | None:
        return Channel("heartbeat", "heartbeat", (self.heartbeat,)) if self.heartbeat else None

    def secrets(self) -> Iterator[str]:
        """Any part of a URL may be one, but hiding the short ones would garble workers' output."""
        for url in (*(self.to or ()), *filter(None, [self.heartbeat])):
            yield url
            yield from (
                each for each in url_parts(url) if re.fullmatch(r"(?=.*\d)[\w-]{16,}", each)
            )


def url_parts(url: str) -> set[str]:
    parts = re.split(r"[/:@?&=,#]+", url.partition("://")[2])
    return {form for part in parts for form in (part, unquote(part)) if len(form) >= 4}
