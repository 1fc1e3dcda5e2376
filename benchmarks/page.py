"""Putting measured figures into docs/benchmarks.md."""

import os
import platform
import re
from pathlib import Path

import psutil

from benchmarks import chart
from benchmarks.figures import table
from benchmarks.rig import HERE

DOCS = HERE.parent / "docs"
CHARTED = ("long", "short", "busy")


def machine():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cores = f"{os.cpu_count()} cores ({model[1] if model else platform.machine()})"
    memory = f"{psutil.virtual_memory().total / 2**30:.0f} GiB"
    system = platform.freedesktop_os_release()["PRETTY_NAME"]
    return f"{cores}, {memory}, {system}, Python {platform.python_version()}."


def publish(measured, docs=DOCS):
    """Replace the tables of the measured rows, and the chart if all its rows are among them."""
    path = docs / "benchmarks.md"
    text = path.read_text()
    parts = {"machine": machine(), **{name: table(each) for name, each in measured.items()}}
    for name, part in parts.items():
        opening = f"<!-- {name} -->\n"
        start = text.index(opening) + len(opening)
        text = f"{text[:start]}{part}\n{text[text.index('<!-- end -->', start) :]}"
    path.write_text(text)
    if all(name in measured for name in CHARTED):
        (docs / "benchmarks.svg").write_text(chart.draw({name: measured[name] for name in CHARTED}))
