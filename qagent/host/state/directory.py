"""Writing the state directory's files, so that nothing in it is ever lost or half written."""

import contextlib
import json
import os
from collections.abc import Mapping
from typing import Any


def replace(path: str, content: Mapping[str, Any]) -> None:
    """A crash leaves the old file or the new one. Call it with the directory's lock held."""
    draft = f"{path}.new"
    with contextlib.suppress(FileNotFoundError):  # it may be another account's
        os.unlink(draft)
    with open(draft, "x", encoding="ascii") as file:  # "x" follows no link
        os.fchmod(file.fileno(), 0o644)  # whoever writes it, the agent must read it
        give_away(file.fileno(), os.path.dirname(path))
        json.dump(content, file, indent=1)
        file.write("\n")
        file.flush()
        os.fsync(file.fileno())
    os.replace(draft, path)


def set_aside(path: str) -> str:
    """Return the damaged file's new name, which no earlier one has."""
    kept, number = f"{path}.damaged", 1
    while os.path.lexists(kept):
        number += 1
        kept = f"{path}.damaged{number}"
    os.rename(path, kept)
    return kept


def give_away(descriptor: int, directory: str) -> None:
    """What root makes in the service's directory belongs to the service."""
    if os.geteuid() == 0:
        owner = os.stat(directory)
        with contextlib.suppress(OSError):  # a container's root may lack the capability
            os.fchown(descriptor, owner.st_uid, owner.st_gid)
