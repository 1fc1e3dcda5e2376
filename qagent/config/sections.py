"""The main file, its drop-ins and the environment, merged into sections."""

import glob
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

from qagent.config.problems import Problems, Where
from qagent.config.section_variables import SectionVariables
from qagent.config.settings.declare import Section, declarations
from qagent.config.settings.sections import ENVIRONMENT, SECTIONS, AgentSettings
from qagent.config.syntax import ini, kinds
from qagent.config.syntax.files import FileError, decode_lines, read_bytes
from qagent.config.syntax.ini import Entry, RawSection

SETUP_DROP_IN = "00-agent.ini"  # first, so that every other drop-in overrides it
WITH_SECRETS = ("broker", "notify")
_PLACES = {
    "broker": ("url", "env_file"),
    "consumer": ("directory",),
    "task": ("directory",),
    "schedule": ("directory",),
}


def paths(main: str) -> list[str]:
    """The main file, then its drop-ins by name. Raises OSError if those cannot be listed."""
    try:
        names = os.listdir(f"{main}.d")
    except (FileNotFoundError, NotADirectoryError):
        return [main]
    drop_ins = (name for name in names if name.lower().endswith(".ini") and name[0] != ".")
    return [main, *(f"{main}.d/{name}" for name in sorted(drop_ins))]


def read_sections(
    main: str, environ: Mapping[str, str], problems: Problems, planned: Mapping[str, str] = {}
) -> list[RawSection]:
    """`planned` has the text of drop-ins that are not written yet, by path."""
    try:
        files = [main, *sorted({*paths(main)[1:], *planned})]
    except OSError as error:
        # Its mode is usually right: it keeps passwords from other accounts.
        advice = "; use sudo, or let this account read it" * isinstance(error, PermissionError)
        problems.error(Where(f"{main}.d"), f"cannot be listed ({error.strerror}){advice}")
        files = [main]
    for path in sorted(glob.glob(f"{glob.escape(main)}.d/*.conf")):
        problems.warn(Where(path), "is not read; give it a name that ends in .ini")
    merged: dict[tuple[str, str], RawSection] = {}
    contents = [_read(path, planned.get(path), problems) for path in files]
    _warn_of_mixed_applications(contents[1:], problems)
    _warn_of_hidden_pool_size(contents, f"{main}.d/{SETUP_DROP_IN}", problems)
    for sections in contents:
        for raw in sections:
            merged.setdefault((raw.kind, raw.name), raw).entries.update(raw.entries)
    for kind, declared in SECTIONS.items():
        if declared.plain:
            merged.setdefault((kind, ""), RawSection(kind, "", Where(main)))
    for variable, override in ENVIRONMENT.items():
        if text := environ.get(variable, "").strip():
            text += override.unit if text[-1].isdigit() else ""
            merged[override.section, ""].entries[override.key] = Entry(text, Where(f"${variable}"))
    return list(merged.values())


def spare_brokers(sections: Iterable[RawSection]) -> set[str]:
    """The names, in lower case, of the brokers that only [failed:NAME] sections use."""
    for_failures: set[str] = set()
    for_work = {""}
    for raw in sections:
        if entry := raw.entries.get("broker"):
            name = kinds.unquote(kinds.NAME.clean(entry.text)).lower()
            (for_failures if raw.kind == "failed" else for_work).add(name)
    return for_failures - for_work


def _read(path: str, text: str | None, problems: Problems) -> list[RawSection]:
    def report(error: FileError) -> None:
        problems.error(Where(path, error.line), str(error))

    try:
        data = read_bytes(path) if text is None else text.encode()
        return ini.parse(path, decode_lines(data, report), SECTIONS, problems)
    except FileError as error:
        report(error)
        return []


def _warn_of_mixed_applications(drop_ins: list[list[RawSection]], problems: Problems) -> None:
    """Drop-ins that each define workers, and disagree on where a section of one name belongs."""
    first: dict[tuple[str, str, str], Entry] = {}
    for sections in drop_ins:
        if not any("command" in raw.entries for raw in sections):
            continue
        for raw in sections:
            for key in filter(raw.entries.__contains__, _PLACES.get(raw.kind, ())):
                entry = raw.entries[key]
                if (other := first.setdefault((raw.kind, raw.name, key), entry)).text != entry.text:
                    problems.warn(
                        entry.where,
                        f'{raw} is merged with that of {other.where}, whose "{key}" is lost. For '
                        "two applications, name their sections apart, as `qagent init --name` does",
                    )
                    break


def _warn_of_hidden_pool_size(
    contents: list[list[RawSection]], by_setup: str, problems: Problems
) -> None:
    """The shipped main file invites an edit of pool_size, which setup's drop-in then overrides."""
    sizes = [
        [x.entries["pool_size"] for x in each if x.kind == "agent" and "pool_size" in x.entries]
        for each in contents
    ]
    in_drop_ins = [entry for each in sizes[1:] for entry in each]
    if not (sizes[0] and in_drop_ins and in_drop_ins[-1].where.origin == by_setup):
        return
    edited, used = sizes[0][-1], in_drop_ins[-1]
    clean = declarations(AgentSettings)["pool_size"].kind.clean
    if clean(edited.text) not in (str(AgentSettings().pool_size), clean(used.text)):
        problems.warn(
            edited.where,
            f"[agent] pool_size has no effect here, because {used.where} overrides it; "
            "change it there",
        )


def typed(
    raw: RawSection, problems: Problems, environ: Mapping[str, str] | None = None
) -> Section[Any]:
    settings = SECTIONS[raw.kind].settings
    declared = declarations(settings)
    values: dict[str, object] = {}
    broken = set()
    variables = SectionVariables(raw, problems, environ) if raw.kind in WITH_SECRETS else None
    for key, entry in raw.entries.items():
        kind = declared[key].kind
        if not (text := kind.clean(entry.text)):  # how a drop-in brings back a default
            continue
        try:
            text = variables.fill(key, text) if variables else text
        except ValueError as error:
            broken.add(key)
            problems.error(entry.where, f"{raw} {key} {error}")
            continue
        try:
            values[key] = kind.parse(text)
        except ValueError as error:
            broken.add(key)
            if kind.literal:
                problems.error(entry.where, f"{raw} {key} {error}")
            else:
                # Next to a password, any wrong value may be that password.
                harmless = raw.kind not in WITH_SECRETS and re.fullmatch(r"[^@=\n]{1,60}", text)
                shown = f'"{text}"' if harmless else "its value"
                problems.error(entry.where, f"{raw} {key} cannot take {shown}; {error}")
    given = frozenset(values.keys() | broken)
    for key, declaration in declared.items():
        if declaration.required and key not in given:
            problems.error(raw.where, f'{raw} has no "{key}"; add one')
    return Section(raw, settings(**values), given, frozenset(broken))
