"""A name in the source means one thing."""

import ast
from collections import defaultdict
from pathlib import Path

import qagent


def test_no_two_classes_share_a_name():
    places = defaultdict(list)
    for path in Path(qagent.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ClassDef):
                places[node.name].append(path.name)
    assert len(places) > 100
    assert {name: paths for name, paths in places.items() if len(paths) > 1} == {}
