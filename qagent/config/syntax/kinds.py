"""The kinds of value that a setting can take. A parser raises ValueError with the remedy."""

import os
import re
import signal
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from qagent.config.syntax import words
from qagent.core.scheduling.model import Prefer
from qagent.text import printable, suggestion

T = TypeVar("T")
Env = tuple[tuple[str, str], ...]

MAX_POOL_SIZE = 4096
MAX_DURATION = 3650 * 86400
MAX_BUCKETS = 50
STRATEGIES = ("backlog", "utilization", "latency", "fixed")
ENV_NAME = r"[A-Za-z_][A-Za-z0-9_.-]*"

_NUMBER = r"(\d{1,15}(?:\.\d{1,15})?|\.\d{1,15})"
_QUOTES = {'"': '"', "'": "'", "\u201c": "\u201d", "\u2018": "\u2019"}
_QUOTED = r""""[^"\n]*"|'[^'\n]*'"""
_COMMENT = re.compile(rf"(?:^|(?<=[\s,]))({_QUOTED})|(?:^|(?<=\s))[#;].*", re.MULTILINE)
_SECONDS = {"ms": 0.001, "s": 1, "sec": 1, "": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


@dataclass(frozen=True)
class Kind(Generic[T]):
    name: str  # as the reference shows it
    parse: Callable[[str], T]
    literal: bool = False  # free text: no trailing comment, and never quoted in an error

    def read(self, text: str) -> T:
        return self.parse(self.clean(text))

    def clean(self, text: str) -> str:
        if self.literal:
            return text.strip()
        return unquote(_COMMENT.sub(lambda match: match[1] or "", text).strip())


def unquote(text: str) -> str:
    closing = _QUOTES.get(text[:1])
    if closing and len(text) > 1 and text.find(closing, 1) == len(text) - 1:
        return text[1:-1]
    return text


def optional(kind: Kind[T]) -> Kind[T | None]:
    return Kind(kind.name, lambda text: None if text.lower() == "none" else kind.parse(text))


def integer(least: int, most: int = 10**9) -> Kind[int]:
    def parse(text: str) -> int:
        if re.fullmatch(r"[+-]?\d{1,15}", text) and least <= int(text) <= most:
            return int(text)
        raise ValueError(f"use a whole number from {least} to {most}")

    return Kind("integer", parse)


def number(least: float, most: float, suffix: str = "") -> Kind[float]:
    def parse(text: str) -> float:
        text = text.removesuffix(suffix).strip()
        if re.fullmatch(_NUMBER, text) and least <= float(text) <= most:
            return float(text)
        raise ValueError(f"use a number from {least:g} to {most:g}, with a point for decimals")

    return Kind("number", parse)


def choice(*names: str) -> Kind[str]:
    def parse(text: str) -> str:
        if text.lower() in names:
            return text.lower()
        raise ValueError(suggestion(text, names))

    return Kind(" or ".join(names), parse)


def listed(kind: Kind[T], separators: str = ",\n") -> Kind[tuple[T, ...]]:
    item = re.compile(rf"\s*+({_QUOTED}|[^{separators}]*)")

    def parse(text: str) -> tuple[T, ...]:
        found = (unquote(match[1].strip()) for match in item.finditer(text))
        values = tuple(dict.fromkeys(kind.parse(each) for each in found if each))
        if not values:
            raise ValueError("give at least one, separated by commas or lines")
        return values

    return Kind("list", parse)


def _boolean(text: str) -> bool:
    if text.lower() in ("yes", "true", "on", "1", "no", "false", "off", "0"):
        return text.lower() in ("yes", "true", "on", "1")
    raise ValueError("use yes or no")


def _duration(text: str) -> float:
    match = re.fullmatch(rf"{_NUMBER}\s*([a-z]*)", text.lower())
    if not match or match[2] not in _SECONDS:
        raise ValueError("use a duration such as 250ms, 30s, 5m or 1h")
    seconds = float(match[1]) * _SECONDS[match[2]]
    if seconds > MAX_DURATION:
        raise ValueError("use at most 3650d")
    return seconds


def _interval(text: str) -> float:
    if (seconds := _duration(text)) < 0.001:
        raise ValueError("use at least 1ms")
    return seconds


def _size(text: str) -> int:
    match = re.fullmatch(rf"{_NUMBER}\s*(?:([kmgt])(?:i?b)?)?", text.lower())
    if not match:
        raise ValueError("use a size such as 750M or 2G")
    size = int(float(match[1]) * (1 << 10 * (1 + "kmgt".index(match[2] or "m"))))
    if size > 1 << 46:
        raise ValueError("use at most 64T; a bare number counts MiB, not bytes")
    return size


def _positive_size(text: str) -> int:
    if (size := _size(text)) < 1 << 20:
        raise ValueError("use at least 1M")
    return size


def _size_or_auto(text: str) -> int | None:
    try:
        return None if text.lower() == "auto" else _size(text)
    except ValueError as error:
        raise ValueError(f"{error}, or auto" if text[:1].isalpha() else error) from None


def _buckets(text: str) -> tuple[float, ...]:
    bounds = listed(INTERVAL, r",\s").parse(text.strip("[]"))
    if len(bounds) > MAX_BUCKETS:
        raise ValueError(f"use at most {MAX_BUCKETS} buckets")
    return tuple(sorted(bounds))


def _plugin(text: str) -> str:
    module, _, attribute = text.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), *attribute.split("."))):
        raise ValueError("use module:callable, such as tuning:choose for choose() in tuning.py")
    return text


def _strategy(text: str) -> str:
    return _plugin(text) if ":" in text else choice(*STRATEGIES).parse(text)


def _pool_size(text: str) -> int:
    if text.lower() == "auto":
        return len(os.sched_getaffinity(0)) + 1
    try:
        return integer(1, MAX_POOL_SIZE).parse(text)
    except ValueError as error:
        raise ValueError(f"{error}, or auto") from None


def mode_names(prefer: Prefer) -> list[str]:
    return [str(mode.name).lower().replace("_", "-") for mode in prefer]


def _prefer(text: str) -> Prefer:
    modes = {mode_names(mode)[0]: mode for mode in Prefer}
    chosen = Prefer.NONE
    for word in listed(NAME, r",|+\s").parse(text.lower().replace("_", "-")):
        if word in modes:
            chosen |= modes[word]
        elif re.fullmatch(r"\d{1,9}", word):
            if int(word) & ~sum(modes.values()):
                raise ValueError(
                    "use a sum of 2, 4, 8, 16, 32, 64, 128 and 256, or their names; double a "
                    "number from Spryker's QueueReadModeEnum"
                )
            chosen |= int(word)
        elif word != "none":
            raise ValueError(suggestion(word, modes))
    if chosen == Prefer.ONLY:
        raise ValueError('"only" alone would run nothing; add the modes that may run')
    return chosen


def _signal(text: str) -> signal.Signals:
    names = ("TERM", "INT", "QUIT", "HUP", "USR1", "USR2", "WINCH")
    for name in names:
        found = signal.Signals[f"SIG{name}"]
        if text.upper() in (name, found.name, str(found.value)):
            return found
    raise ValueError(f"use one of {', '.join(names)}")


def _line(text: str) -> str:
    if "\n" in text:
        raise ValueError("must be one line; an indented line below it continues it")
    return text


def _path(text: str) -> str:
    if len(_line(text)) > 4095:
        raise ValueError("use at most 4095 characters")
    return text


def _name(text: str) -> str:
    if not _line(text).isprintable() or printable(text) != text:
        raise ValueError("remove the invisible characters")
    if len(text.encode()) > 255:
        raise ValueError("use at most 255 bytes")
    return text


def _timezone(text: str) -> str:
    import zoneinfo  # few files have the key

    try:
        return zoneinfo.ZoneInfo(text).key
    except (LookupError, ValueError, OSError):
        raise ValueError("use a name that tzdata has, such as Europe/Berlin or UTC") from None


def _command(text: str) -> tuple[str, ...]:
    argv = words.split(text)
    if not argv or not argv[0]:
        raise ValueError("names no program; start it with one")
    return argv


def _env(text: str) -> Env:
    pairs = []
    for position, line in enumerate(filter(None, text.split("\n")), 1):
        match = re.fullmatch(rf"(?:export\s+)?({ENV_NAME})\s*=\s*(.*)", line, re.DOTALL)
        if not match:
            raise ValueError(f"entry {position} is not NAME=value; write one NAME=value a line")
        pairs.append((match[1], match[2]))
    return tuple(pairs)


PATHS = Kind(
    "paths",
    lambda text: tuple(_path(unquote(each.strip())) for each in text.split("\n") if each.strip()),
)
BOOLEAN = Kind("yes or no", _boolean)
DURATION = Kind("duration", _duration)
INTERVAL = Kind("duration", _interval)
# For limits, where both 0 and none mean that there is none.
TIME_LIMIT = optional(Kind("duration", lambda text: _duration(text) or None))
SIZE = Kind("size", _size)
SIZE_OR_AUTO = Kind("size or auto", _size_or_auto)  # None is auto
POSITIVE_SIZE = Kind("size", _positive_size)
SIZE_LIMIT = optional(Kind("size", lambda text: _positive_size(text) if _size(text) else None))
BUCKETS = Kind("list of durations", _buckets)
PLUGIN = Kind("module:callable", _plugin)
STRATEGY = Kind("name", _strategy)
POOL_SIZE = Kind("integer or auto", _pool_size)
PREFER = Kind("list or integer", _prefer)
SIGNAL = Kind("signal", _signal)
NAME = Kind("name", _name)
PATH = Kind("path", _path)
TIMEZONE = Kind("time zone", _timezone)
EXIT_CODES = listed(integer(0, 255), r",\s")
COMMAND = Kind("command", _command, literal=True)
ENV = Kind("NAME=value lines", _env, literal=True)
SECRET = Kind("text", _line, literal=True)
