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
    "Overview": (
        "This reference lists every key with its default, in one table for each kind of section. "
        "`[broker]` says where the queues are. `[consumer:NAME]` runs long-lived workers, such as "
        "`queue:work`. `[task:NAME]` runs a command that handles one batch and exits. "
        "`[schedule:NAME]` runs a command at set times. `[agent]` and `[memory]` limit them all.",
        "A lane is what qagent starts workers for: one consumer, one schedule, or one queue of a "
        "task, in one store.",
        "After an edit, run `qagent check`. It reports every error with its file and line, and "
        "prints what each lane will run. Then run `qagent reload`.",
    ),
    "Files": (
        "qagent reads `/etc/qagent.ini`, or the file given with `-c`, and then "
        "`/etc/qagent.ini.d/*.ini` in the order of their names. A later file overrides single "
        "keys of an earlier one. An empty value brings back the default. A relative path starts "
        "at the directory of the file that contains it.",
        "A file may be UTF-8 or UTF-16, with any line endings. Letter case does not matter in "
        "section kinds, keys and keywords. An indented line continues the value above it.",
        f"A file may have {MAX_FILE_SIZE >> 20} MiB and {MAX_LINES:,} lines, and a line "
        f"{MAX_LINE_LENGTH:,} characters. An agent may have {MAX_POOL_SIZE:,} slots and "
        f"{MAX_LANES:,} lanes, where a consumer counts once for each of its queues. Checking "
        f"stops after {MAX_ERRORS} errors.",
    ),
    "Values": (
        "Write a duration as `250ms`, `30s`, `5m`, `1h` or `2d`. A number without a unit is "
        "seconds. Write a size as `750M`, `2G`, `750MB` or `2GiB`. All these units are binary, so "
        "`1G` is `1024M`. A number without a unit is MiB. Separate the items of a list by commas "
        "or lines.",
        "You may put a value in quotes, and follow it with a space and a `#` or `;` comment. That "
        "does not apply to commands, `env`, URLs and `password`, which are taken as written.",
    ),
    "Commands": (
        "A command is split into words as by a shell, but runs without a shell. So quotes work, "
        "but variables, globs, pipes and redirections do not. A backslash is kept, unless the "
        "next character is special to a shell. So `App\\Jobs\\Mail` needs no quotes.",
        "The placeholders are `{queue}`, `{queues}`, `{store}`, `{vhost}`, `{batch_size}`, "
        "`{slot}` and `{worker_number}`. They are filled in after the command is split, so a "
        "value with a space stays one argument. Other braces are kept as they are.",
        "With `queues = high, low`, the word `{queues}` gives two arguments, `high` and `low`. "
        "Inside a longer word it joins them with commas, so `--queue={queues}` gives "
        "`--queue=high,low`.",
        "`{slot}` is the worker's slot in the pool, counted from 1. `{worker_number}` is its "
        "number in its lane, counted from 0. A worker that replaces a dead consumer gets that "
        "consumer's number. Any other gets the lowest free number.",
        "Workers also get the variables `QAGENT_QUEUE`, `QAGENT_STORE`, `QAGENT_VHOST`, "
        "`QAGENT_BATCH_SIZE`, `QAGENT_SLOT`, `QAGENT_WORKER_NUMBER` and `QAGENT_WORKER_ID`. "
        "Inside `sh -c '...'`, use these instead of placeholders.",
    ),
    "Variables": (
        "An `env_file` holds `NAME=value` lines, with optional quotes, `export` and `#` comments. "
        "The `.env` of a Laravel or Symfony application is read [as its framework reads "
        "it](env-files.md).",
        "In any other file, `${NAME}`, `${NAME:-default}` and `$NAME` stand for a variable from "
        "an earlier line, never for one from the agent's environment. If no earlier line defines "
        "the name, the text stays as written, with a warning. To keep such text on purpose, use "
        "single quotes or write `\\${NAME}`. `$(command)` is never run.",
    ),
    "Secrets": (
        "qagent shows secrets as `***` in commands and in workers' output. It recognises broker "
        "passwords, passwords in URLs, and the values of options such as `--password` and "
        "`--api-key`.",
        "It also hides a value in `env` or `env_file` if the variable's name contains `PASSWORD`, "
        "`PASSWD`, `SECRET` or `TOKEN`, or ends in `_PASS`, `_PWD` or `_KEY`. Names such as "
        "`ROUTING_KEY` are exceptions. In commands and output, it does not recognise a value of "
        "fewer than four characters.",
    ),
    "Wildcards": (
        "In `queues`, `*` matches any text, and `?` matches one character. `!PATTERN` excludes "
        "queues from that section's wildcards, as in `queues = sync.*, !*.error`. This works on "
        "Redis and databases. On RabbitMQ it needs a `management_url`.",
        "If a section names a queue without a wildcard, no wildcard takes that queue. Otherwise "
        "the first section that matches takes it. RabbitMQ's own `amq.` queues match only a "
        "pattern that starts with `amq.`.",
        "A task's lanes, and the lanes that a wildcard finds, are named after their queues. If "
        "another queue's lane already has that name, the new lane is named `SECTION:QUEUE`.",
        "Queue names come from the broker, so qagent does not trust them. A wildcard skips a "
        "name, with a warning, if it starts with `-`, `+`, `@` or `/`, has `..` as a path "
        "segment, starts or ends with a space, or contains invisible characters. A section with "
        "wildcards may not use `{queue}` in the name of its program, or in a script such as that "
        "of `sh -c`.",
    ),
    "Plugins": (
        "`module:callable` names a Python function. qagent looks for the module among the "
        "installed packages, then in the directory of the configuration file, and then in its "
        "`.d` directory. The function runs inside the agent, and `qagent check` imports it too. "
        "After you change its code, run `qagent upgrade`.",
    ),
    "Places": (
        f"The service has its control socket at `{SERVICE.socket}`, and its state in "
        f"`{SERVICE.state_directory}`. So does any agent that reads `/etc/qagent.ini` and may "
        "write to those places.",
        "Other agents use `$XDG_RUNTIME_DIR/qagent/` for the socket, and "
        "`$XDG_STATE_HOME/qagent/` (by default in `~/.local/state`) for the state. The names "
        "there are made from the absolute path of the configuration file. So to reach such an "
        "agent, give each command the same `-c`. Without a runtime directory, the socket is next "
        "to the state. Without a home directory, both are in a private directory in `/tmp`.",
    ),
    "Changes while running": (
        "`qagent reload` can change every key, without a restart of the service. The agent reads "
        "the following keys only at its start. To apply one of them, a reload replaces the agent "
        "in place, as `qagent upgrade` does, and the workers keep running: "
        + ", ".join(f"`{key}`" for key in RESTART_KEYS)
        + ".",
        "`qagent set` and `settings_plugin` can change all other keys of `[agent]` and "
        "`[memory]`, and a lane's `max`.",
    ),
    "Environment": (
        "These variables in the agent's environment override the files. They have Spryker's names: "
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
