"""Names the table that was probably meant, by its columns and then by its name."""

import difflib
from collections import defaultdict

from qagent.sources.fault import Fault
from qagent.sources.sql.layouts import LAYOUTS
from qagent.sources.sql.session import Session


def near_match(session: Session, fault: Fault) -> Fault:
    """Blocks. Returns `fault`, with the match as its remedy if there is one."""
    table, columns = session.table, defaultdict[str, set[str]](set)
    for name, column in session.rows(session.columns, {}):
        columns[name].add(column)
    layouts = {
        name: layout
        for name, has in columns.items()
        for layout, kind in LAYOUTS.items()
        if {kind.queue, kind.taken, "available_at"} <= has
    }
    if not layouts or layouts.get(table.table) == table.layout:  # just made, or not granted
        return fault
    (name,) = difflib.get_close_matches(table.table, layouts, 1, cutoff=0)
    keys = [f'"table = {name}"'] * (name != table.table)
    keys += [f'"layout = {layouts[name]}"'] * (layouts[name] != table.layout)
    return Fault(
        fault.trouble,
        f'{fault.summary.partition(";")[0]}; the table "{name}" is one of '
        f"{layouts[name].title()}'s: if it is meant, set {' and '.join(keys)}",
    )
