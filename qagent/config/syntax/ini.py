"""One INI file as sections of raw values, each with its line.

configparser does the parsing, but it knows no line numbers, stops at its first error, quotes the
offending line, and misreads indented keys and comments inside values. So each line is first
checked and rewritten, with its number in place of its name.
"""

import configparser
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from qagent.config.problems import Problems, Where
from qagent.config.syntax import kinds, words
from qagent.text import nearest, suggestion

MAX_SECTIONS = 50_000

_HEADER = re.compile(r"\[([^\[\]]*)\]\s*(?:[#;].*)?")
_KEY = re.compile(r"([A-Za-z][\w. -]{0,60}?)(\s*+)(=|:(?!//))(.*)", re.DOTALL)
_GUARD = "|"  # starts each rewritten value line, so that none passes for a comment


class Entry(NamedTuple):
    text: str
    where: Where


@dataclass
class RawSection:
    kind: str
    name: str
    where: Where
    entries: dict[str, Entry] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"[{self.kind}:{self.name}]" if self.name else f"[{self.kind}]"


class SectionSyntax(Protocol):
    """What may be written in one kind of section."""

    @property
    def plain(self) -> bool: ...

    @property
    def named(self) -> bool: ...

    @property
    def keys(self) -> Mapping[str, kinds.Kind[Any]]: ...


Schema = Mapping[str, SectionSyntax]


def parse(path: str, lines: list[str], schema: Schema, problems: Problems) -> list[RawSection]:
    rewriter = _Rewriter(path, schema, problems)
    parser = configparser.RawConfigParser(delimiters=("=",), comment_prefixes=())
    parser.read_file(rewriter.rewrite(lines))
    for section in rewriter.sections.values():
        for key, value in parser.items(str(section.where.line)):
            text = "\n".join(line.removeprefix(_GUARD) for line in value.split("\n"))
            section.entries[key] = section.entries[key]._replace(text=text)
    return list(rewriter.sections.values())


class _Rewriter:
    def __init__(self, path: str, schema: Schema, problems: Problems) -> None:
        self.path = path
        self.schema = schema
        self.problems = problems
        self.sections: dict[tuple[str, str], RawSection] = {}
        self.section: RawSection | None = None  # None after a header that was refused
        self.in_body = False
        self.key: str | None = None  # None after a key that was refused
        self.key_indent: int | None = None
        self.quote = ""  # left open by the lines of a command so far

    def rewrite(self, lines: list[str]) -> Iterator[str]:
        for number, line in enumerate(lines, 1):
            text = line.strip()
            if not text:
                continue
            where = Where(self.path, number)
            indent = len(line) - len(line.lstrip())
            deeper = self.key_indent is not None and indent > self.key_indent
            if text[0] in "#;" and not (deeper and self.quote):
                continue
            if deeper and self._continues(text, where):
                if self.key:
                    yield f" {self._guarded(text)}"
            elif text[0] == "[":
                self.in_body, self.key_indent = True, None
                self.section = self._header(text, where)
                if self.section:
                    yield f"[{number}]"
            else:
                self.key_indent, self.quote = indent, ""
                match = _KEY.fullmatch(text)
                self.key = self._key(match, where)
                if match and self.key:
                    yield f"{self.key}={self._guarded(match[4].strip())}"

    def _guarded(self, text: str) -> str:
        """One line of the present key's value, as configparser is to see it."""
        if self.key in ("command", "depth_command"):
            self.quote = words.open_quote(self.quote + text)
        return _GUARD + text

    def _continues(self, text: str, where: Where) -> bool:
        """Whether an indented line belongs to the value above, and is not a key or header."""
        if header := _HEADER.fullmatch(text):
            return header[1].partition(":")[0].strip().lower() not in self.schema
        match = _KEY.fullmatch(text)
        if not match or self.section is None:
            return True
        known = self.schema[self.section.kind].keys
        if match[3] == ":":  # also found in names and arguments, such as queue:work
            return bool(self.quote) or not (match[1].lower() in known and match[4][:1].isspace())
        if self.key is None or not known[self.key].literal:
            return False
        if known[self.key] not in (kinds.COMMAND, kinds.ENV):
            return match[1].lower() not in known
        name = match[1] if self.key == "env" else match[1].lower()  # USER=x is a variable
        misspelt = self.key != "env" and match[2] and " " not in name  # "x = y" is no argument
        if not (name in known or misspelt) or self.quote:
            return True
        if not match[2]:
            self.problems.error(
                where,
                f'"{name}" could be a key or part of "{self.key}" above; remove the indent for '
                f'a key, or move it up to the line of "{self.key}"',
            )
        return False

    def _header(self, text: str, where: Where) -> RawSection | None:
        match = _HEADER.fullmatch(text)
        if not match:
            self.problems.error(where, "this is no section header; write [KIND] or [KIND:NAME]")
            return None
        kind, _, name = (part.strip() for part in match[1].partition(":"))
        section = RawSection(kind.lower(), kinds.unquote(name), where)
        if fault := _header_fault(section, self.schema):
            self.problems.error(where, fault)
        elif first := self.sections.get((section.kind, section.name)):
            self.problems.error(
                where, f"{section} is already on line {first.where.line}; merge or rename them"
            )
        elif len(self.sections) >= MAX_SECTIONS:
            self.problems.error(where, f"more than the limit of {MAX_SECTIONS:,} sections")
            self.problems.raise_errors()
        else:
            self.sections[section.kind, section.name] = section
            return section
        return None

    def _key(self, match: re.Match[str] | None, where: Where) -> str | None:
        if not match:  # never quoted: it could be a password on a line of its own
            self.problems.error(
                where,
                'this is not "key = value"; indent it to continue the value above, '
                "or start it with # for a comment",
            )
            return None
        if not self.in_body:
            self.problems.error(where, "a key comes before any section; put [agent] above it")
        if self.section is None:
            return None
        key = match[1].lower()
        if (
            key not in self.schema[self.section.kind].keys
            and self.key == "env"
            and match[1].isupper()
        ):
            self.problems.error(
                where, f'{self.section} has no such key; indent it to add it to "env"'
            )
        elif key not in self.schema[self.section.kind].keys:
            self.problems.error(where, _unknown_key(self.section, key, self.schema))
        elif first := self.section.entries.get(key):
            self.problems.error(
                where,
                f'{self.section} already has "{key}" on line {first.where.line}; keep one, '
                "and put further values on indented lines below it",
            )
        else:
            self.section.entries[key] = Entry("", where)
            return key
        return None


def _header_fault(section: RawSection, schema: Schema) -> str | None:
    declared = schema.get(section.kind)
    if section.kind in ("program", "supervisord"):
        return f"[{section.kind}] is Supervisor's; convert the file with `qagent import supervisor`"
    if declared is None:
        return f'there is no section "{section.kind[:40]}"; {suggestion(section.kind, schema)}'
    if section.name and not declared.named:
        return f"[{section.kind}] takes no name; remove it"
    if not section.name and not declared.plain:
        return f"[{section.kind}] needs a name; write [{section.kind}:NAME]"
    try:
        kinds.NAME.parse(section.name)
    except ValueError as error:
        return f"the section's name is not usable; {error}"
    if "/" in section.name or "," in section.name:
        return f"{section} has / or a comma in its name, which separate lanes; rename it"
    return None


def _unknown_key(section: RawSection, key: str, schema: Schema) -> str:
    known = schema[section.kind].keys
    homes = [kind for kind, each in schema.items() if key in each.keys]
    if homes:
        return f'{section} has no key "{key}"; it belongs in [{homes[0]}]'
    if not nearest(key, known, cutoff=0.85) and (section.kind == "broker" or " " in key):
        # It may be a stray password, or hold one.
        return f"{section} has no such key; {suggestion(key, known)}"
    return f'{section} has no key "{key}"; did you mean "{nearest(key, known, cutoff=0)}"?'
