"""Usage: generate.py DIRECTORY

Writes the man pages, the journal catalog and the bash completion, from the argument parser and
the declarations of the settings and the messages.
"""

import argparse
import os
import re
import sys
import textwrap
import time
from collections.abc import Iterator
from pathlib import Path

import shtab

from qagent import __version__
from qagent.cli import build_parser
from qagent.config.reference import PROSE, tables
from qagent.exits import Exit
from qagent.service.log.messages import Message

MANUAL = "/usr/share/doc/qagent"
EXITS = {
    Exit.OK: "Success.",
    Exit.FAILED: "Failure. From `status`: the agent is degraded or paused.",
    Exit.USAGE: "The command line is wrong.",
    3: "From `status`: the agent is not running.",
    Exit.NO_SOURCE: "A source did not answer `check --connect`, or none `run --until-idle`.",
    Exit.RESTART: "From `run`: start the agent again. From `upgrade`: it needs a restart.",
    Exit.BAD_CONFIG: "The configuration is not valid.",
}


def roff(text: str) -> str:
    """One line of roff that shows `text` as it is, with `code` in bold."""
    text = re.sub(r"\[([^]]+)\]\(([\w-]+\.md)[^)]*\)", r"\1 (\2)", " ".join(text.split()))
    text = text.translate(str.maketrans({"\\": r"\e", "-": r"\-", "'": r"\(aq", "~": r"\(ti"}))
    return r"\&" + re.sub(r"`(.*?)`", r"\\fB\1\\fR", text)


def heading(name: str, section: int, summary: str) -> Iterator[str]:
    built = time.gmtime(int(os.environ.get("SOURCE_DATE_EPOCH", time.time())))
    yield f'.TH {name.upper()} {section} {time.strftime("%F", built)} "qagent {__version__}"'
    yield from (".nh", ".ad l", ".SH NAME", rf"{name} \- {summary}")


def paragraphs(text: str | None) -> Iterator[str]:
    """Help text; a paragraph with indented lines is an example, and keeps its layout."""
    for paragraph in filter(None, (text or "").split("\n\n")):
        if "\n " in paragraph or paragraph.startswith(" "):
            yield from (".PP", ".nf")
            for line in paragraph.splitlines():
                command, _, comment = line.strip().partition("  ")
                if comment:  # on a line of its own, since the page is narrower than --help
                    yield "  " + roff(f"# {comment.strip().removeprefix('#')}")
                yield "  " * line.startswith(" ") + roff(command)
            yield ".fi"
        else:
            yield from (".PP", roff(paragraph))


def commands(parser: argparse.ArgumentParser) -> Iterator[tuple[argparse.ArgumentParser, str]]:
    """Every command that can be run, with its one-line help."""
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            summaries = {choice.dest: choice.help for choice in action._choices_actions}
            for name, command in action.choices.items():
                yield from list(commands(command)) or [(command, summaries.get(name) or "")]


def options(parser: argparse.ArgumentParser) -> Iterator[str]:
    formatter = parser._get_formatter()
    for action in parser._actions:
        hidden = isinstance(action, argparse._SubParsersAction | argparse._HelpAction)
        if action.help and action.help != argparse.SUPPRESS and not hidden:
            yield ".TP"
            yield roff(f"`{formatter._format_action_invocation(action)}`")
            yield roff(formatter._expand_help(action))


def command_page() -> Iterator[str]:
    parser = build_parser()
    yield from heading("qagent", 1, "run queue workers in one pool, as far as memory allows")
    yield from (".SH SYNOPSIS", roff("`qagent` COMMAND [OPTION]..."), ".SH DESCRIPTION")
    yield from paragraphs(parser.description)
    yield from options(parser)
    yield ".SH COMMANDS"
    for command, summary in commands(parser):
        usage = command.format_usage().removeprefix("usage: ").replace("[-h]", "")
        yield from (f".SS {roff(command.prog)}", roff(usage))
        yield from paragraphs(command.description or summary)
        yield from options(command)
        yield from paragraphs(command.epilog)
    yield ".SH EXIT STATUS"
    for code in sorted({*Exit, *EXITS}):
        yield from (".TP", f".B {code:d}", roff(EXITS[code]))
    yield ".SH SEE ALSO"
    yield roff(f"`qagent.ini`(5), `systemctl`(1), `journalctl`(1), and the manual in {MANUAL}.")


def configuration_page() -> Iterator[str]:
    yield from heading("qagent.ini", 5, "configuration of the queue worker agent")
    for title, prose in PROSE.items():
        yield f".SH {title.upper()}"
        for paragraph in prose:
            yield from (".PP", roff(paragraph))
    yield ".SH SECTIONS"
    for table in tables():
        yield from (f".SS {roff(table.title)}", roff(table.about))
        for key, each in table.keys.items():
            yield from (".TP", roff(f"`{key}` = {each.kind.name}"))
            yield roff(f"{each.doc} Default: {each.default or 'none'}.")
    yield from (".SH SEE ALSO", roff(f"`qagent`(1), and the manual in {MANUAL}."))


def catalog() -> Iterator[str]:
    for message in Message:
        yield from (f"-- {message.id}", f"Subject: {message.subject}", "Defined-By: qagent")
        yield from ("Documentation: man:qagent(1) man:qagent.ini(5)", "")
        yield from (*textwrap.wrap(message.explanation, 76), "")


def completion() -> Iterator[str]:
    parser = build_parser()
    for command, _ in commands(parser):
        for action in command._actions:
            if action.metavar in ("FILE", "DIR"):
                action.complete = shtab.FILE if action.metavar == "FILE" else shtab.DIRECTORY
    script = shtab.complete(parser, shell="bash")
    # Debian 12's shtab reads the array of commands as a string, and then splits it at line ends.
    script = script.replace('"${current_action}_choices"', '"${current_action}_choices[@]"')
    choices = '"${!current_action_choices_var}"'
    yield script.replace(choices, f"$(printf '%s\\n' {choices})")


FILES = {
    "qagent.1": command_page,
    "qagent.ini.5": configuration_page,
    "qagent.catalog": catalog,
    "completions/qagent": completion,
}

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for name, lines in FILES.items():
        path = Path(sys.argv[1], name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join(lines()) + "\n", encoding="utf-8")
