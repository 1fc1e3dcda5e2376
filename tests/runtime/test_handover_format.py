"""What a running agent of an earlier release hands over, this one reads whole.

The fixture came from an agent under the shipped unit. Never edit it: add one for a new version.
"""

import json
from pathlib import Path

from qagent.host.state.plain import plain, restored
from qagent.runtime import http_listener
from qagent.runtime.upgrade.handover import decode

FIXTURE = Path(__file__).parents[1] / "fixtures/handover-version-1.json"


def losses(written, read, path=""):
    """Where `read` differs. It may have more keys, and a set may come in another order."""
    if isinstance(written, dict) and isinstance(read, dict):
        for key, value in written.items():
            at = f"{path}.{key}"
            yield from losses(value, read[key], at) if key in read else [at]
    elif isinstance(written, list) and isinstance(read, list) and len(written) == len(read):
        if sorted(map(repr, written)) != sorted(map(repr, read)):
            for index, pair in enumerate(zip(written, read, strict=True)):
                yield from losses(*pair, f"{path}[{index}]")
    elif written != read:
        yield path


def test_every_key_and_value_of_version_1_is_kept():
    handover = decode(FIXTURE.read_bytes())
    read = json.loads(handover.encode())
    read["http"]["state"] = plain(restored(http_listener._Past, handover.http.state))
    assert list(losses(json.loads(FIXTURE.read_text()), read)) == []
