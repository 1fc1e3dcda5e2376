"""The INI file of `import` or `init`. Each value in it has been read back by the real parser."""

import os
import re
import shlex
import sys
import textwrap
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from qagent.cli.drafts import switched_off
from qagent.config.checks import lane_checks
from qagent.config.lanes.launches import is_quoted_whole
from qagent.config.problems import ConfigError, Problems, Where
from qagent.config.sections import typed
from qagent.config.settings.sections import SECTIONS, AgentSettings
from qagent.config.syntax import ini, kinds, words
from qagent.config.syntax.files import MAX_FILE_SIZE, FileError, decode_lines, read_bytes
from qagent.text import printable

MAX_SOURCE_SIZE = 256 << 10
SHARED_POOL = "Applications share the pool: keep one [agent], with room for them all."
LANES = ("consumer:", "task:", "schedule:")
# Becomes {worker_number}. Braces would not do: the old file's own must not pass for placeholders.
WORKER_NUMBER = f"n{uuid.uuid4().hex}"


def refusal(where: Where, fault: str) -> ConfigError:
    return ConfigError([printable(f"{where}: {fault}")])


def shown(name: str) -> str:
    """A key or a variable's name. Anything else may be a stray piece of a value, so a secret."""
    return name if re.fullmatch(r"[^\W\d][\w.-]*", name) else "(a malformed name)"


def read_source(path: str, any_encoding: bool = False) -> list[str]:
    try:
        if len(data := read_bytes(path)) > MAX_SOURCE_SIZE:
            raise FileError(
                f"is over the limit of {MAX_SOURCE_SIZE >> 10} KiB; is it the right file?"
            )
        return decode_lines(data, (lambda fault: None) if any_encoding else None)
    except FileError as error:
        raise refusal(Where(path, error.line), str(error)) from None


class Draft:
    def __init__(self, path: str, title: str = "Imported from") -> None:
        self.path = path
        self.footer = ""  # a comment at the end
        self.scheduled: list[str] = []  # the sections that run scheduled jobs, and do not today
        self._marks: dict[str, str] = {}  # what begins the lines of a section that is off
        self._title = title
        self._comments: dict[tuple[str, str], str] = {}  # by header and key
        self._sections: dict[str, dict[str, str]] = {"agent": {}}
        self._size = 0
        # The places of each reason and key, and of each piece of advice.
        self._dropped: dict[tuple[str, str], dict[str, None]] = {}
        self._advice: dict[str, dict[str, None]] = {}
        self._groups: dict[frozenset[str], str] = {}

    def drop(self, place: str, key: str, reason: str) -> None:
        """Record a setting that did not carry over. Its value is not shown: it may be a secret."""
        self._dropped.setdefault((reason, key[:80]), {})[place] = None

    def advise(self, text: str, place: str = "") -> None:
        self._advice.setdefault(text, {})[place] = None

    def withdraw(self, *beginnings: str) -> None:
        self._advice = {k: v for k, v in self._advice.items() if not k.startswith(beginnings)}

    def comment(self, header: str, key: str, text: str) -> None:
        """Goes above a key, or with no key above the section. It is said only once."""
        if text not in self._comments.values():
            self._comments[header, key] = text

    def group(self, name: str, places: Collection[str]) -> None:
        """A remark about every one of `places` is made under `name`."""
        if len(places) > 1:
            self._groups[frozenset(places)] = name

    def consumer(self, name: str, argv: Sequence[str]) -> str:
        return self.lane("consumer", name, argv)

    def lane(self, kind: str, name: str, argv: Sequence[str]) -> str:
        """Start a section and return its header. Raises ValueError if the command cannot be."""
        if any(map(words.has_placeholder, argv)):
            raise ValueError("it holds braces that qagent would fill in; move it into a script")
        if is_quoted_whole(argv):
            raise ValueError("it is one quoted word that names no program")
        if len(self._sections) > kinds.MAX_POOL_SIZE:
            raise refusal(Where(self.path), f"has over {kinds.MAX_POOL_SIZE:,} kinds of worker")
        stem = re.sub(r"[^\w.@+-]+", "-", name)[:50] or "worker"
        free, copies = stem, 1
        while any(each + free in self._sections for each in LANES):
            copies += 1
            free = f"{stem}-{copies}"
        header = f"{kind}:{free}"
        self.put(header, "command", shlex.join(argv))
        if stem != name or copies > 1:
            self.advise(f'"{name[:80]}" is now named [{header}].')
        return header

    def put(self, header: str, key: str, text: str, meaning: object = None) -> None:
        """Raises ValueError unless qagent takes `text`, and reads it as `meaning` if given."""
        text = _with_placeholder(text)
        meaning = _with_placeholder(meaning) if isinstance(meaning, str) else meaning
        value = _read_back(header, key, text)
        if meaning is not None and value != meaning:
            raise ValueError("qagent would read it differently; write it in by hand")
        self._sections.setdefault(header, {})[key] = text
        self._size += len(header) + len(_entry(key, text).encode())
        if self._size > MAX_FILE_SIZE // 2:
            raise refusal(Where(self.path), "would give too large a file; import it in parts")

    def restart_on_link(self, header: str, directory: str) -> None:
        """If `directory` is a release link, or lies below one that is called `current`."""
        above = (str(each) for each in Path(directory).parents if each.name == "current")
        if link := next(filter(os.path.islink, (directory, *above)), None):
            self.put(header, "restart_on", link, link)
            self.comment(
                header, "restart_on", "Workers are replaced when a deploy moves this link."
            )

    def put_list(self, header: str, key: str, values: Sequence[str]) -> None:
        self.put(header, key, ", ".join(values), tuple(dict.fromkeys(values)))

    def put_env(self, header: str, place: str, variables: Mapping[str, str]) -> None:
        lines = []
        for name, value in variables.items():
            # An indented "user=x" would pass for a key, so a lower-case name is marked.
            line = f"{'' if name.isupper() else 'export '}{name}={value}"
            with suppress(ValueError):
                fit = _read_back(header, "env", f"\n{line}") == ((name, value),)
                if fit and not words.has_placeholder(value):
                    lines.append(line)
                    continue
            reason = '"env" cannot hold it; put it in an "env_file"'
            self.drop(place, f"variable {shown(name)}", reason)
        if lines:
            self.put(header, "env", "\n" + "\n".join(lines))

    def switch_schedules(self, on: bool) -> None:
        if self.scheduled:
            self.advise(switched_off.WHILE_ON if on else switched_off.WHILE_OFF)
        if not on:
            self._marks |= dict.fromkeys(self.scheduled, switched_off.MARK)

    def leave_undecided(self, header: str) -> None:
        """Comment a section out, so that only a person turns it on."""
        self._marks[header] = "# "

    def finish(self, cap: int | None = None) -> None:
        """Size the pool to hold every worker, or to `cap`, and refuse what `check` would."""
        headers = [header for header in self._sections if header.startswith("consumer:")]
        if not (headers or self.scheduled):
            self._advice.clear()
            raise ConfigError(
                [*refusal(Where(self.path), "defines no worker to import").errors, *self.remarks()]
            )
        problems, where = Problems(), Where(self.path)
        least = most = 0
        longest = AgentSettings().shutdown_timeout
        for header in headers:
            entries = {key: ini.Entry(text, where) for key, text in self._sections[header].items()}
            section = typed(ini.RawSection("consumer", header[9:], where, entries), problems)
            for _, fault in lane_checks.faults(section):
                problems.error(where, f"{section} {fault}")
            settings = section.settings
            least += settings.least
            most += settings.max or settings.least
            longest = settings.stop_timeout and longest and max(longest, settings.stop_timeout)
        if least > (limit := cap or kinds.MAX_POOL_SIZE):
            problems.error(where, f"needs {least:,} workers at once, over the limit of {limit:,}")
        problems.raise_errors()
        self.put("agent", "pool_size", str(min(cap or most or 1, kinds.MAX_POOL_SIZE)))
        if longest != AgentSettings().shutdown_timeout:  # which would cut stop_timeout short
            self.put("agent", "shutdown_timeout", f"{longest:.0f}s")

    @property
    def headers(self) -> list[str]:
        return list(self._sections)

    def has(self, header: str, key: str) -> bool:
        return key in self._sections[header]

    def value(self, header: str, key: str) -> str:
        return self._sections[header][key]

    def take_agent(self) -> dict[str, str]:
        """Remove [agent] and return its keys, for a host on which applications share one."""
        self.withdraw(SHARED_POOL)
        return self._sections.pop("agent")

    def remarks(self) -> Iterator[str]:
        if self._dropped:
            yield "Did not carry over:"
        lines: dict[tuple[str, str], list[str]] = {}
        for (reason, key), places in self._dropped.items():
            lines.setdefault((self._named(places), reason), []).append(key)
        for (place, reason), keys in lines.items():
            yield printable(f"  {' '.join(filter(None, (place, ', '.join(keys))))}: {reason}")
        if self._advice:
            yield "To check:"
        for advice, places in self._advice.items():
            yield printable(f"  {': '.join(filter(None, (self._named(places), advice)))}")

    def _named(self, places: Collection[str]) -> str:
        named = (place or "the top level" for place in places) if len(places) > 1 else places
        return self._groups.get(frozenset(places)) or ", ".join(named)

    def text(self) -> str:
        lines = [f"# {line}" for line in (printable(f"{self._title} {self.path}"), *self.remarks())]
        for header in sorted(self._sections, key=lambda each: each.startswith(LANES)):
            lines += self.lines_of(header)
        if self.footer:
            lines += ["", *(f"# {line}" for line in self.footer.split("\n"))]
        return "\n".join(lines) + "\n"

    def lines_of(self, header: str) -> Iterator[str]:
        mark = self._marks.get(header, "")
        yield from ("", *self._comment(header, ""), f"{mark}[{header}]")
        for key, text in self._sections[header].items():
            yield from self._comment(header, key)
            yield from (mark + line for line in _entry(key, text).split("\n"))

    def _comment(self, header: str, key: str) -> Iterator[str]:
        for line in self._comments.get((header, key), "").split("\n"):
            for piece in textwrap.wrap(printable(line), 98, break_on_hyphens=False):
                yield f"# {piece}"

    def print(self) -> None:
        sys.stdout.buffer.write(self.text().encode())  # an INI file is UTF-8 in any locale
        sys.stdout.flush()
        if not sys.stdout.isatty():  # where the comments at its top go by unseen
            for line in self.remarks():
                print(line, file=sys.stderr)


def _with_placeholder(text: str) -> str:
    return text.replace(WORKER_NUMBER, "{worker_number}")


def _entry(key: str, text: str) -> str:
    return f"{key} = {text}".replace("= \n", "=\n", text.startswith("\n")).replace("\n", "\n    ")


def _read_back(header: str, key: str, text: str) -> object:
    if any(printable(line) != line for line in text.split("\n")):
        raise ValueError("it holds invisible characters")
    problems = Problems()
    with suppress(ConfigError, FileError):
        lines = decode_lines(f"[{header}]\n{_entry(key, text)}".encode())
        raw = ini.parse("", lines, SECTIONS, problems)[0]
        problems.raise_errors()
        kind = SECTIONS[raw.kind].keys[key]
        if raw.entries[key].text == text and kind.clean(text):
            return kind.read(text)
    raise ValueError("it cannot be written as a value here")
