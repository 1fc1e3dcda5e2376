"""Supervisor's files, read by Supervisor's rules: includes, `%(name)s` and `environment`."""

import configparser
import glob
import os
import re
import shlex
from collections.abc import Mapping
from typing import NamedTuple

from qagent.cli.drafts.draft import WORKER_NUMBER, read_source, refusal
from qagent.config.problems import Where
from qagent.text import some

MAX_LINES = 50_000
MAX_INCLUDES = 1000
MAX_VALUE_LENGTH = 1 << 16

# A range is the process_num of a whole pool, to be written with {worker_number}.
Names = Mapping[str, str | int | range]

_FORMAT = re.compile(r"%(?:%|\(([^()]{0,200})\)([-+0 ]?\d{0,2}(?:\.\d{1,2})?[sdi]))?")


class Value(NamedTuple):
    text: str
    path: str  # of the file that gave it, for %(here)s


Sections = dict[str, dict[str, Value]]


class _Parser(configparser.RawConfigParser):
    # The same as the library's own pattern, which takes quadratic time on a run of spaces.
    OPTCRE = re.compile(r"(?P<option>[^=:]*)(?P<vi>[=:])\s*(?P<value>.*)$")


def read(path: str) -> Sections:
    lines = read_source(path)
    if len(lines) > MAX_LINES:
        raise refusal(Where(path), f"has more than an import's limit of {MAX_LINES:,} lines")
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_VALUE_LENGTH:
            raise refusal(Where(path, number), f"is over {MAX_VALUE_LENGTH:,} characters long")
    # [DEFAULT] spans all files, so it is read as a section like any other.
    parser = _Parser(inline_comment_prefixes=(";", "#"), strict=False, default_section="")
    try:
        parser.read_file(lines)
    except configparser.MissingSectionHeaderError as error:
        fault = "comes before any [section]; is this a Supervisor configuration?"
        raise refusal(Where(path, error.lineno), fault) from None
    except configparser.ParsingError as error:  # its own message quotes the line
        fault = 'this is not "key=value"; fix it, or fill in the template first'
        raise refusal(Where(path, error.errors[0][0]), fault) from None
    return {
        name: {key: Value(text, path) for key, text in parser.items(name)}
        for name in parser.sections()
    }


def included(files: Value, names: Names) -> dict[str, list[str]]:
    """The files that each pattern of `[include] files` matches."""
    here = os.path.dirname(files.path)
    patterns = expand(files, names).split()
    found = {each: sorted(glob.glob(os.path.join(here, each))) for each in patterns}
    if sum(map(len, found.values())) > MAX_INCLUDES:
        raise ValueError(f"matches more than the limit of {MAX_INCLUDES:,} files")
    return found


def expand(value: Value, names: Names) -> str:
    here = os.path.dirname(os.path.abspath(value.path))

    def fill(match: re.Match[str]) -> str:
        if match[0] == "%%":
            return "%"
        if (name := match[1]) is None:
            raise ValueError("has a % that Supervisor would refuse; write a literal one as %%")
        if name != "here" and name not in names:
            raise ValueError(f"uses %({name}), which Supervisor does not define")
        if isinstance(meaning := names.get(name, here), range):
            return f"{number_prefix(match[2], meaning)}{WORKER_NUMBER}"
        try:
            return f"%{match[2]}" % meaning
        except TypeError:
            raise ValueError(f"formats %({name}) as a number, but it is text; use s") from None

    used = dict.fromkeys(match[1] or "" for match in _FORMAT.finditer(value.text))
    if unset := [f"${name[4:]}" for name in used if name.startswith("ENV_") and name not in names]:
        raise ValueError(f"this shell lacks {some(unset, 20)}; set that and import again")
    pieces, size = [], 0
    for piece in re.finditer(rf"{_FORMAT.pattern}|[^%]+", value.text):
        pieces.append(fill(piece) if piece[0][0] == "%" else piece[0])
        if (size := size + len(pieces[-1])) > MAX_VALUE_LENGTH:
            raise ValueError(f"is longer than the limit of {MAX_VALUE_LENGTH:,} characters")
    return "".join(pieces)


def number_formats(value: Value) -> list[str]:
    """The format of each `%(process_num)` in a value, such as 02d."""
    return [match[2] for match in _FORMAT.finditer(value.text) if match[1] == "process_num"]


def number_prefix(form: str, numbers: range) -> str | None:
    """The text that, followed by 0, 1, 2 and so on, spells each of `numbers` in this format."""
    spelt = [f"%{form}" % number for number in numbers]
    prefix = spelt[0][:-1]
    return prefix if all(text == f"{prefix}{at}" for at, text in enumerate(spelt)) else None


def variables(text: str) -> dict[str, str]:
    """`A="1",B=2` as Supervisor reads it: no escapes, and quotes only around a whole value."""
    lexer = shlex.shlex(text)
    lexer.wordchars += "/.+-():"
    fault = 'is not NAME="value",NAME="value"; put each value in quotes'
    try:
        tokens = list(lexer)
    except ValueError:
        raise ValueError(fault) from None
    pairs = [tokens[at : at + 4] for at in range(0, len(tokens), 4)]
    if any(len(pair) < 3 or pair[1] != "=" for pair in pairs):
        raise ValueError(fault)
    return {pair[0]: pair[2].strip("'\"") for pair in pairs}
