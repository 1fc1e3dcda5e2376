"""The [agent] section that all applications share. Setup raises only values that it chose."""

import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from qagent.config.model import Config
from qagent.config.places import DEFAULT_PATH
from qagent.config.sections import SETUP_DROP_IN
from qagent.config.settings.sections import SECTIONS, AgentSettings
from qagent.config.syntax.files import FileError, read_bytes

PATH = f"{DEFAULT_PATH}.d/{SETUP_DROP_IN}"
_HEAD = "# qagent setup raises these for each application, until you edit this file. ({:08x})\n"


def with_room(config: Config, wishes: Mapping[str, str]) -> tuple[str | None, list[str]]:
    """The file's new text, if it changes, and what is left for the operator to raise.

    `wishes` are the [agent] keys that a new application would have on a host of its own.
    """
    entries = next(raw.entries for raw in config.written if raw.kind == "agent")
    present = text_of(PATH)
    edited = present is not None and present != _signed(present.partition("\n")[2])
    ours = {key: entry.text for key, entry in entries.items() if entry.where.origin == PATH}
    values, warnings = dict(ours), []
    for key, text in wishes.items():
        has, entry = getattr(config.agent, key), entries.get(key)
        if (needed := _needed(key, text, has, beside_others=bool(config.sections))) is None:
            continue
        place = entry.where.origin if entry else None
        shipped = place == DEFAULT_PATH and has == getattr(AgentSettings(), key)
        if not edited and (shipped or place in (None, PATH)):
            values[key] = needed
        else:
            warnings.append(
                f"{entry.where if entry else PATH}: your [agent] {key} stays as it is; "
                f"with this application, setup would choose {needed}"
            )
    if values == ours:
        return None, warnings
    return _signed("[agent]\n" + "".join(f"{k} = {v}\n" for k, v in values.items())), warnings


def text_of(path: str) -> str | None:
    with suppress(FileError):
        return read_bytes(path).decode(errors="replace")
    return None


def _needed(key: str, text: str, has: Any, *, beside_others: bool) -> str | None:
    """None if the present value will do."""
    wish = SECTIONS["agent"].keys[key].read(text)
    if key in ("pool_size", "schedule_slots") and beside_others:
        return str(has + wish)
    if key == "shutdown_timeout":  # where 0 is the longest
        return text if has and (not wish or wish > has) else None
    if key in ("spare_slots", "schedule_slots"):
        return text if wish > has else None
    return None if wish == has else text


def _signed(body: str) -> str:
    return _HEAD.format(zlib.crc32(body.encode())) + body
