"""The agent's children, as an upgrade in place hands them over."""

from typing import NamedTuple

from qagent.host.processes.php.parents import HandedParents
from qagent.host.processes.releaser import HandedReleaser
from qagent.host.processes.stopping import TreeStop
from qagent.host.processes.strays import Birth, Strays


class HandedTree(NamedTuple):
    birth: Birth
    pipes: list[int]
    refusals: int
    to_the_last: bool
    leader_ended: tuple[int, bool] | None  # its exit code, and whether that was a signal's
    stop: TreeStop | None
    held: dict[int, int] | None


class HandedProcesses(NamedTuple):
    instance: str
    lock: int
    serial: int
    strays: Strays
    releaser: HandedReleaser
    parents: HandedParents
