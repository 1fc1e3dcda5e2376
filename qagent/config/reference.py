"""The configuration reference, from the declarations: `python -m qagent.config.reference`."""

import inspect
from collections.abc import Iterator
from typing import NamedTuple

from qagent.config.lanes.builder import MAX_LANES
from qagent.config.overrides import RESTART_KEYS
from qagent.config.places import SERVICE
from qagent.config.problems import MAX_ERRORS
from qagent.config.settings.declare import Declaration, declarations
from qagent.config.settings.sections import ENVIRONMENT, SECTIONS, LaneSettings, QueueSettings
from qagent.config.syntax.files import MAX_FILE_SIZE, MAX_LINE_LENGTH, MAX_LINES
from qagent.config.syntax.kinds import MAX_POOL_SIZE

# Paragraphs by heading, with `code` as their only markup.
PROSE = {
    "Files": (
        "qagent reads `/etc/qagent.ini`, or the file given with `-c`, and then "
        "`/etc/qagent.ini.d/*.ini` in the order of their names. A later file overrides single "
        "keys, and an empty value brings back the default. A relative path starts at the "
        "directory of the file that gives it. `qagent check` reports every error with its file "
        "and line, and prints what each lane will run.",
        "A file may be UTF-8 or UTF-16, with any line ends. Section kinds, keys and keywords may "
        "be in any letter case. An indented line continues the value above it.",
        f"Limits: {MAX_FILE_SIZE >> 20} MiB and {MAX_LINES:,} lines a file, {MAX_LINE_LENGTH:,} "
        f"characters a line, {MAX_LANES:,} lanes (a consumer counts once for each of its queues) "
        f"and {MAX_POOL_SIZE:,} slots. Checking stops at {MAX_ERRORS} errors.",
    ),
    "Values": (
        "Durations: `250ms`, `30s`, `5m`, `1h`, `2d`; a bare number is seconds. Sizes: `750M`, "
        "`2G`, `750MB`, `2GiB`, all binary; a bare number is MiB. Lists are separated by commas "
        "or lines. `env` takes one `NAME=value` a line.",
        "A value may be quoted, and may be followed by a space and a `#` or `;` comment. Free "
        "text is the exception: commands, `env`, URLs and `password` are taken as written.",
    ),
    "Commands": (
        "A command is split like a shell's words and run without a shell: quotes work, and "
        "variables, globs, pipes and redirections do not. A backslash stays unless it comes "
        "before a character that is special to a shell, so `App\\Jobs\\Mail` needs no quotes.",
        "`{queue}`, `{queues}`, `{store}`, `{vhost}`, `{batch_size}`, `{slot}` and "
        "`{worker_number}` are filled in after splitting, so a value stays one argument. "
        "`{queues}` alone gives one argument for each queue; inside a word it joins them with "
        "commas. Slots count from 1 in the pool. A worker's number is that of a consumer that "
        "died, or else the lowest that is free in its lane, from 0. Other braces are literal.",
        "Workers also get `QAGENT_QUEUE`, `QAGENT_STORE`, `QAGENT_VHOST`, `QAGENT_BATCH_SIZE`, "
        "`QAGENT_SLOT`, `QAGENT_WORKER_NUMBER` and `QAGENT_WORKER_ID`. Use these, not "
        "placeholders, inside `sh -c '...'`.",
    ),
    "Variables": (
        "An `env_file` holds `NAME=value` lines, with optional quotes, `export` and `#` comments. "
        "A Laravel or Symfony application's `.env` is read [as its framework reads it]"
        "(env-files.md). In any other file, outside single quotes, `${NAME}`, `${NAME:-default}` "
        "and `$NAME` stand for a variable on an earlier line, and `\\${NAME}` is literal. A name "
        "that no earlier line defines stays as written, with a warning, and the agent's own "
        "environment is not consulted. `$(command)` is never run.",
    ),
    "Secrets": (
        "These are shown as `***` in commands and in workers' output: broker passwords, passwords "
        "in URLs, the values of options such as `--password` and `--api-key`, and the values in "
        "`env` and `env_file` whose names contain `PASSWORD`, `PASSWD`, `SECRET` or `TOKEN` or end "
        "in `_PASS`, `_PWD` or `_KEY` (but not `ROUTING_KEY` and the like). Values shorter than "
        "four characters are not recognised there.",
    ),
    "Wildcards": (
        "In `queues`, `*` matches any text and `?` one character, and `!PATTERN` leaves queues out "
        "of that section's wildcards: `queues = sync.*, !*.error`. Redis and databases "
        "list their own queues; RabbitMQ needs a `management_url`. A queue "
        "that any section names in full is left to that section; otherwise the first section that "
        "matches takes it. RabbitMQ's own `amq.` queues match only a pattern that starts with "
        "`amq.`.",
        "A lane of a task, or one that was found, is named after its queue. If a lane of another "
        "queue already has that name, it is `SECTION:QUEUE`.",
        "A discovered name is skipped with a warning if it starts with `-`, `+`, `@` or `/`, has "
        "`..` as a path segment, starts or ends with a space, or holds invisible characters. A "
        "section with wildcards may not use `{queue}` in its program or in a script such as that "
        "of `sh -c`.",
    ),
    "Plugins": (
        "`module:callable` names a Python function. The module is looked for among installed "
        "packages, then beside the configuration file, then in its `.d` directory. It runs inside "
        "the agent, and `qagent check` imports it too. `qagent upgrade` loads its code anew.",
    ),
    "Places": (
        f"The service keeps its socket at `{SERVICE.socket}` and its state in "
        f"`{SERVICE.state_directory}`. Any agent that reads `/etc/qagent.ini` and may write there "
        "does the same. Other agents use `$XDG_RUNTIME_DIR/qagent/` and `$XDG_STATE_HOME/qagent/` "
        "(`~/.local/state`), under a name made from the file's absolute path, so give other "
        "commands the same `-c`. With no runtime directory the socket goes beside the state; with "
        "no home, both go in a private directory in `/tmp`.",
    ),
    "Changes while running": (
        "`qagent set` and `settings_plugin` can change every key of `[agent]` and `[memory]` that "
        "is not listed here, and `qagent reload` every key of every section. For these, a reload "
        "replaces the agent's program in place, as `qagent upgrade` does: "
        + ", ".join(f"`{key}`" for key in RESTART_KEYS)
        + ".",
    ),
    "Environment": (
        "These variables, named as in Spryker, override the files: "
        + ", ".join(f"`{name}` (`[{to.section}] {to.key}`)" for name, to in ENVIRONMENT.items())
        + ".",
    ),
}


class Table(NamedTuple):
    title: str
    about: str
    keys: dict[str, Declaration]


def tables() -> Iterator[Table]:
    lanes = [kind for kind, each in SECTIONS.items() if issubclass(each.settings, LaneSettings)]
    for kind, section in SECTIONS.items():
        keys = declarations(section.settings)
        for base in (LaneSettings, QueueSettings):
            sharing = [each for each in lanes if issubclass(SECTIONS[each].settings, base)]
            if kind in sharing:
                common = {key: keys[key] for key in keys if key in declarations(base)}
                keys = {key: keys[key] for key in keys if key not in common}
                if kind == sharing[0]:
                    title = ", ".join(f"[{each}:NAME]" for each in sharing)
                    yield Table(title, inspect.getdoc(base) or "", common)
        forms = [f"[{kind}]"] * section.plain + [f"[{kind}:NAME]"] * section.named
        title = ", ".join(forms) + (" only" if kind in lanes else "")
        yield Table(title, inspect.getdoc(section.settings) or "", keys)


def markdown() -> str:
    lines = [
        "# Configuration reference",
        "",
        "<!-- Generated by `python -m qagent.config.reference`. Edit qagent/config/. -->",
    ]
    for heading, paragraphs in PROSE.items():
        lines += ["", f"## {heading}"]
        for paragraph in paragraphs:
            lines += ["", paragraph]
    for table in tables():
        lines += ["", f"## {table.title}", "", table.about, ""]
        lines += ["| Key | Value | Default | Meaning |", "|---|---|---|---|"]
        for key, each in table.keys.items():
            lines.append(f"| `{key}` | {each.kind.name} | {each.default or 'none'} | {each.doc} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(markdown(), end="")
