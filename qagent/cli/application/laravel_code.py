"""The queues and connections that a Laravel application's code names. Laravel keeps no list."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from qagent.cli.application import laravel_routes
from qagent.cli.application.php_tokens import source_files
from qagent.cli.application.project import Project
from qagent.config.problems import ConfigError
from qagent.config.syntax.files import FileError, read_bytes

_FOLDERS = ("app", "routes", "src", "Modules", "modules")
_MAX_FILES = 50_000
_COMMENT = re.compile(r"^[ \t]*+(?://|/?\*|#(?!\[)).*", re.MULTILINE)
_WRITTEN = rf"""\s*+ (?: (?P<quote>['"])(?P<name>{laravel_routes.NAME})(?P=quote)\s*+[,;)\]] )?"""
_USE = re.compile(
    r"""(?: (?:->|::)(?:on|allOn)(?P<call>Queue|Connection)\(
          | (?:\#\[|,)\s*+[\w\\]{0,60}?(?<!\w)(?:On)?(?P<attribute>Queue|Connection)\(
            (?:\s*+(?:queue|connection):)?
          | (?:public\s++(?:\??string\s++)?\$|\$this->)(?P<property>queue|connection)\s*+=(?!=)
          | function\s++via(?P<method>Queue|Connection)\(\)[^{;]{0,20}\{\s*+return
        )"""
    + _WRITTEN,
    re.VERBOSE,
)
# A notification names one for each of its channels.
_BY_CHANNEL = re.compile(r"function\s++via(Queue|Connection)s\(\)[^{;]{0,20}\{([^;]{0,2000})")
_TIMEOUT = re.compile(
    r"(?:public\s++(?:\??int\s++)?\$timeout\s*+=|\bTimeout\()\s*+(\d[\d_ *]{0,20})[;)]"
)
_CHANNEL = re.compile("=>" + _WRITTEN, re.VERBOSE)


@dataclass
class Mentions:
    # A queue on a connection. Either may be empty, for the default one.
    queues: dict[tuple[str, str], None] = field(default_factory=dict)
    computed: list[str] = field(default_factory=list)  # files in which a name is not written out
    longest_job: tuple[int, str] = (0, "")  # the largest $timeout, and its file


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
        yield from source_files(project.path(folder))


def _search(code: str, path: str, found: Mentions) -> None:
    if "Queue" not in code and "onConnection" not in code:
        return
    code = _COMMENT.sub("", code)
    for product in _TIMEOUT.findall(code):
        seconds = math.prod(map(int, re.findall(r"\d+", product.replace("_", ""))))
        found.longest_job = max(found.longest_job, (seconds, path))
    names: dict[str, dict[str, None]] = {"queue": {}, "connection": {}}
    computed = False
    for kind, name in _uses(code):
        if name:
            names[kind][name] = None
        computed |= kind == "queue" and not name
    for connection in list(names["connection"])[:10] or [""]:
        found.queues |= {(connection, queue): None for queue in names["queue"] or [""]}
    if names["connection"]:  # which of a file's queues go where is not known
        found.queues |= {("", queue): None for queue in names["queue"]}
    if laravel_routes.CALL.search(code):
        computed |= not _add_routes(path, found)
    if computed:
        found.computed.append(path)


def _uses(code: str) -> Iterator[tuple[str, str | None]]:
    """Each use of a "queue" or a "connection", with its name if that is written out."""
    is_job = any(sign in code for sign in ("ShouldQueue", "Queueable", "Queue\\Attributes"))
    for use in _USE.finditer(code):
        # A model has a $connection too, or a #[Connection].
        if is_job or not (use["property"] or use["attribute"] == "Connection"):
            kind = use["call"] or use["attribute"] or use["property"] or use["method"]
            yield kind.lower(), use["name"]
    for kind, body in _BY_CHANNEL.findall(code):
        for name in [each["name"] for each in _CHANNEL.finditer(body)] or [None]:
            yield kind.lower(), name


def _add_routes(path: str, found: Mentions) -> bool:
    """Tells whether every name was written out."""
    try:
        routes = list(laravel_routes.destinations(path))
    except ConfigError:
        return False
    known = [(to, queue) for to, queue in routes if to is not None and queue is not None]
    found.queues |= dict.fromkeys(known)
    return len(known) == len(routes)
