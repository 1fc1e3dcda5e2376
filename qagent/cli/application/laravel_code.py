"""The queues and connections that a Laravel application's code names. Laravel keeps no list."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from qagent.cli.application.project import Project
from qagent.config.syntax.files import FileError, read_bytes

_FOLDERS = ("app", "routes", "src", "Modules", "modules")
_MAX_FILES = 50_000
_COMMENT = re.compile(r"^[ \t]*+(?://|/?\*|#(?!\[)).*", re.MULTILINE)
_USE = re.compile(
    r"""(?: (?:->|::)(?:on|allOn)(?P<call>Queue|Connection)\( | \#\[(?:On)?(?P<attribute>Queue)\(
          | (?:public\s++(?:\??string\s++)?\$|\$this->)(?P<property>queue|connection)\s*+=(?!=)
          | function\s++via(?P<method>Queue|Connection)\(\)[^{;]{0,20}\{\s*+return
        ) \s*+ (?: (?P<quote>['"])(?P<name>[\w.:{}/-]{1,100})(?P=quote)\s*+[,;)] )?""",
    re.VERBOSE,
)


@dataclass
class Mentions:
    # A queue on a connection. Either may be empty, for the default one.
    queues: dict[tuple[str, str], None] = field(default_factory=dict)
    computed: list[str] = field(default_factory=list)  # files in which a name is not written out


def scan(project: Project) -> Mentions:
    found = Mentions()
    for count, path in enumerate(_files(project)):
        if count == _MAX_FILES:
            project.note(f"Only {_MAX_FILES:,} PHP files were searched for the names of queues.")
            break
        with suppress(FileError):
            _search(read_bytes(path).decode(errors="replace"), path, found)
    return found


def _files(project: Project) -> Iterator[str]:
    for folder in _FOLDERS:
        for directory, inside, names in os.walk(project.path(folder)):
            inside[:] = sorted(set(inside) - {"vendor", "node_modules", "tests", "Tests"})
            yield from (os.path.join(directory, n) for n in sorted(names) if n.endswith(".php"))


def _search(code: str, path: str, found: Mentions) -> None:
    if "Queue" not in code and "onConnection" not in code:
        return
    names: dict[str, dict[str, None]] = {"queue": {}, "connection": {}}
    for use in _USE.finditer(_COMMENT.sub("", code)):
        if use["property"] and "ShouldQueue" not in code and "Queueable" not in code:
            continue  # a model has a $connection too
        kind = (use["call"] or use["attribute"] or use["property"] or use["method"]).lower()
        if use["name"]:
            names[kind][use["name"]] = None
        elif kind == "queue" and path not in found.computed[-1:]:
            found.computed.append(path)
    for connection in list(names["connection"])[:10] or [""]:
        found.queues |= {(connection, queue): None for queue in names["queue"] or [""]}
    if names["connection"]:  # which of a file's queues go where is not known
        found.queues |= {("", queue): None for queue in names["queue"]}
