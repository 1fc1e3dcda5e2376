"""Sections that are written commented out, in a way that `setup --schedules` can take back."""

import re

MARK = "#off "
WHILE_OFF = (
    "Scheduled jobs are commented out, as something else may still run them. Stop that, then "
    'remove "#off " from their lines, or run setup or init with --schedules.'
)
WHILE_ON = "qagent runs the scheduled jobs. Stop whatever else runs them, or they run twice."
_MARKED = re.compile(rf"^{MARK}", re.MULTILINE)


def switched_on(text: str) -> str:
    """Every other line keeps its meaning, wherever the operator has put it."""
    if not _MARKED.search(text):
        return text
    lines: list[str] = []
    held: list[str] = []  # comments and marked lines, since the last line that counted
    for line in text.replace(WHILE_OFF, WHILE_ON).removesuffix("\n").split("\n"):
        if line.lstrip()[:1] in ("", "#", ";"):
            held.append(line)
        elif line.lstrip()[0] != "[" and any(each.startswith(f"{MARK}[") for each in held):
            lines.append(line)  # it belongs to the section above the marked one
        else:
            lines += [*held, line]
            held = []
    return _MARKED.sub("", "\n".join([*lines, *held, ""]))
