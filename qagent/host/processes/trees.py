"""Process trees: starting them, and the one place where any child is reaped."""

import asyncio
import contextlib
import errno
import os
import resource
import signal
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from qagent.config.model import Launch
from qagent.host import procfs
from qagent.host.memory.cgroups import WorkerGroup
from qagent.host.processes import agent_lock, exits, privileges, standby
from qagent.host.processes.environment import inheritable
from qagent.host.processes.exits import SIGNALLED, Exited, OnExit
from qagent.host.processes.handed import HandedProcesses, HandedTree
from qagent.host.processes.holding import HeldTrees
from qagent.host.processes.inheritance import Keep
from qagent.host.processes.php.forks import Fork
from qagent.host.processes.php.parents import Parents
from qagent.host.processes.pipes import Pipe, Streams
from qagent.host.processes.releaser import Releaser
from qagent.host.processes.spawn import Spawner
from qagent.host.processes.stopping import TreeStop
from qagent.host.processes.strays import MARK, Birth, Strays, kill, remove_leftovers
from qagent.host.processes.task_limit import TaskLimit
from qagent.host.state.plain import carry_over


class _Tree(NamedTuple):
    on_exit: OnExit
    pipes: list[Pipe]
    cgroup: WorkerGroup | None
    refusals: int  # by the task limit, before it started
    to_the_last: bool


class Processes:
    """Create it on the running loop of the main thread, before other descriptors are opened."""

    def __init__(self, instance: str = "") -> None:
        self._instance = instance
        self._environment = inheritable(os.environ)
        self._leaders: dict[int, Birth] = {}
        self._trees: dict[int, _Tree] = {}
        self._stops: dict[int, TreeStop] = {}
        # Leaders that have ended before trees that are waited for. Each is left unreaped until its
        # tree has gone, so that no other process can get the id by which the tree is known.
        self._zombies: dict[int, Exited] = {}
        self._task_limit = TaskLimit()
        self._serial = 0
        self._lock = -1
        self._inherited_holds: dict[int, dict[int, int]] = {}
        self._strays = Strays()
        self._spawner = Spawner(self._strays)
        self._parents = Parents(self._spawner, self._strays, f"{os.getpid()}.0:{instance}")
        self._releaser = Releaser(self._strays.spare)
        self._held = HeldTrees(self._releaser)
        privileges.adopt_orphans()
        privileges.keep_from_children()
        asyncio.get_running_loop().add_signal_handler(signal.SIGCHLD, self.reap)

    def claim(self) -> int:
        """Be the instance's only agent, and kill what a dead one left. Return how many processes.

        Raises AlreadyRunningError, or OSError if that cannot be known.
        """
        self._lock = agent_lock.claim(self._instance)
        return remove_leftovers(self._instance)

    def allow_descriptors(self, needed: int) -> None:
        """Raise the soft limit no further than needed, since workers inherit it."""
        needed += standby.DESCRIPTORS
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < needed:
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (min(needed, hard) if hard > 0 else needed, hard)
            )

    async def fork(
        self, launch: Launch, slot: int, env: Mapping[str, str], cgroup: WorkerGroup | None
    ) -> Fork:
        """A process that shares compiled code, for `start` to take at once. Raises CannotShare."""
        full = {**self._environment, **launch.environment(slot), **env}
        return await self._parents.fork(launch, slot, full, cgroup)

    def shared_size(self) -> int:
        """The bytes that workers' parents and their caches of code take."""
        return self._parents.size

    def retire_idle_parents(self, *, memory_short: bool) -> None:
        self._parents.retire_idle(memory_short)

    def start(
        self,
        launch: Launch,
        on_exit: OnExit,
        streams: Streams,
        *,
        slot: int = 0,
        env: Mapping[str, str] | None = None,
        cgroup: WorkerGroup | None = None,
        oom_victim: bool = False,
        stdin: int | None = None,
        fork: Fork | None = None,
        to_the_last: bool = False,
    ) -> int:
        """Return the leader's pid, which is also its group and session. Raises OSError.

        If `fork` has died meanwhile, the process starts plainly. What outlives the leader is
        killed, unless the tree is to be waited for `to_the_last`.
        """
        self._serial += 1
        birth = Birth(f"{os.getpid()}.{self._serial}:{self._instance}", procfs.ticks())
        full = {**self._environment, **launch.environment(slot), **(env or {}), MARK: birth.mark}
        events = streams.events is not None
        refusals = self._task_limit.refusals()
        try:
            if fork and (pipes := self._spawner.hand_over(fork.run, launch, slot, full, cgroup)):
                pid = fork.pid
                self._parents.adopt(fork)
            else:
                pid, pipes = self._spawner.spawn(
                    launch, slot, full, cgroup, events=events, oom_victim=oom_victim, stdin=stdin
                )
        except OSError as error:
            if error.errno == errno.EAGAIN and (limit := self._task_limit.hit_since(refusals)):
                raise OSError(errno.EAGAIN, limit) from error
            raise
        finally:
            if fork:
                fork.close()
        self._follow(pid, birth, _Tree(on_exit, pipes, cgroup, refusals, to_the_last), streams)
        return pid

    def signal(
        self, pid: int, number: int, on_leftovers: Callable[[], None], *, whole_tree: bool = False
    ) -> None:
        """Ask a tree to stop, as `TreeStop` tells, or repeat the first request.

        From now on its exit is reported only when all of it has gone, or it has been killed.
        A held tree is released first.
        """
        if pid not in self._leaders:
            return
        self.release(pid)
        self._strays.sweep(self._leaders, [])
        if pid not in self._stops:
            cgroup = self._trees[pid].cgroup
            self._stops[pid] = TreeStop(pid, number, cgroup, self._strays, on_leftovers)
            if pid in self._zombies:
                self._stops[pid].begin_without_leader(whole_tree=whole_tree)
                return
        self._stops[pid].send(whole_tree=whole_tree)

    def hold(self, pid: int, already_stopped: Mapping[int, int] = {}) -> None:
        """Keep a tree still until it is released, signalled or killed, or the agent dies."""
        if pid in self._leaders:
            roots, lock_owner = partial(self._roots, pid), self._parents.lock_owner(pid)
            self._held.hold(pid, self._trees[pid].cgroup, roots, lock_owner, already_stopped)

    def release(self, pid: int) -> None:
        self._held.release(pid)

    def kill(self, pid: int) -> None:
        """The whole tree: what is outside the group is swept up once the leader has gone."""
        if pid not in self._leaders:
            return
        if self._trees[pid].to_the_last and pid not in self._stops:
            self.signal(pid, signal.SIGKILL, lambda: None)
        if stop := self._stops.get(pid):
            stop.kill()
        kill(pid)  # a new fork has no group of its own yet
        kill(-pid)
        self._held.kill(pid)
        if pid in self._zombies:
            self._zombies[pid] = Exited(SIGNALLED + signal.SIGKILL, signalled=True)
            asyncio.get_running_loop().call_soon(self.reap)

    def reap(self) -> None:
        ended: dict[int, Exited] = {}
        reaped = False
        for pid, how in exits.ended_children(self._zombies):
            reaped = True
            self._note_for_stops(pid, how)
            self._parents.note_exit(pid, how.code, signalled=how.signalled)
            if pid in self._leaders and self._trees[pid].to_the_last:
                self._zombies.setdefault(pid, how)
            if pid in self._zombies:
                continue
            if pid in self._leaders:
                ended[pid] = self._reap_leader(pid, how)
            else:
                exits.reap(pid)
                self._strays.forget(pid)
                self._spawner.standby.note_exit(pid)
                self._releaser.note_exit(pid, signalled=how.signalled)
        if reaped:
            self._strays.sweep(self._leaders, list(ended))
        if stopped := self._reap_stopped():
            self._strays.sweep(self._leaders, list(stopped))
        for pid, how in (ended | stopped).items():
            self._report(self._trees.pop(pid), how)

    async def close(self, patience: float = 5.0) -> None:
        """Kill what still runs, and wait for it. A process stuck in the kernel is given up on."""
        for pid in self._leaders:
            self.kill(pid)
        self._strays.sweep(self._leaders, [])
        self._releaser.close()
        self._spawner.standby.close()
        self._parents.close()
        deadline = time.monotonic() + patience
        while self._any_left() and time.monotonic() < deadline:
            await asyncio.sleep(0.005)
            self.reap()

    def hand_over(self, keep: Keep) -> HandedProcesses:
        """The trees that are not handed over too are killed as strays."""
        helpers = self._releaser.hand_over(keep), self._parents.hand_over(keep)
        return HandedProcesses(
            self._instance, keep(self._lock), self._serial, self._strays, *helpers
        )

    def hand_over_tree(self, pid: int, keep: Keep) -> HandedTree:
        tree, ended = self._trees[pid], self._zombies.get(pid)
        return HandedTree(
            self._leaders[pid],
            [keep(pipe.outlet) for pipe in tree.pipes],
            tree.refusals,
            tree.to_the_last,
            (ended.code, ended.signalled) if ended else None,
            self._stops.get(pid),
            self._held.stopped_in(pid),
        )

    def take_over(self, handed: HandedProcesses) -> None:
        """In place of `claim`. Nothing may be reaped until each tree has been adopted."""
        self._lock, self._serial = handed.lock, handed.serial
        carry_over(handed.strays, self._strays)
        self._releaser.take_over(handed.releaser)
        self._parents.take_over(handed.parents)
        if handed.instance != self._instance:
            with contextlib.suppress(OSError, agent_lock.AlreadyRunningError):
                self._lock = agent_lock.claim(self._instance)
                os.close(handed.lock)

    def adopt(
        self,
        pid: int,
        handed: HandedTree,
        on_exit: OnExit,
        streams: Streams,
        cgroup: WorkerGroup | None,
        on_leftovers: Callable[[], None],
    ) -> None:
        pipes = list(map(self._spawner.inherit, handed.pipes))
        tree = _Tree(on_exit, pipes, cgroup, handed.refusals, handed.to_the_last)
        self._follow(pid, handed.birth, tree, streams)
        if handed.leader_ended:
            self._zombies[pid] = Exited(*handed.leader_ended)
        if handed.stop:
            stop = TreeStop(pid, handed.stop.number, cgroup, self._strays, on_leftovers)
            carry_over(handed.stop, self._stops.setdefault(pid, stop))
        if handed.held is not None:
            self._inherited_holds[pid] = handed.held

    def carry_on(self) -> None:
        """Once every tree has been adopted: a sweep would kill those that are not."""
        while self._inherited_holds:
            self.hold(*self._inherited_holds.popitem())
        self._strays.sweep(self._leaders, [])
        self.reap()

    def _follow(self, pid: int, birth: Birth, tree: _Tree, streams: Streams) -> None:
        for pipe, receiver in zip(tree.pipes, streams, strict=False):
            if receiver is not None:
                pipe.listen(receiver)
        self._leaders[pid], self._trees[pid] = birth, tree

    def _any_left(self) -> bool:
        helpers = self._releaser.pid or self._spawner.standby.unreaped or self._parents.unreaped
        return bool(self._leaders or self._strays.dying or helpers)

    def _roots(self, leader: int) -> list[int]:
        self._strays.sweep(self._leaders, [])
        return [*self._strays.of(leader, lambda _: False), leader]

    def _note_for_stops(self, pid: int, how: Exited) -> None:
        for leader, stop in self._stops.items():
            decides = stop.note_exit(pid, of_the_signal=how.code == SIGNALLED + stop.number)
            if pid == leader or (decides and leader in self._zombies and not stop.killed):
                self._zombies[leader] = how

    def _reap_stopped(self) -> dict[int, Exited]:
        stopped = {}
        for pid in list(self._zombies):
            if stop := self._stops.get(pid):
                if not stop.killed and stop.pass_on():
                    continue
                self._stops.pop(pid).close()
            elif self._lives_on(pid):
                continue
            stopped[pid] = self._reap_leader(pid, self._zombies.pop(pid))
        return stopped

    def _lives_on(self, leader: int) -> bool:
        contained: list[int] = []
        if cgroup := self._trees[leader].cgroup:
            with contextlib.suppress(OSError):
                contained = cgroup.pids()
        return bool(self._strays.of(leader, contained.__contains__))

    def _reap_leader(self, pid: int, how: Exited) -> Exited:
        del self._leaders[pid]
        kill(-pid)  # while the zombie still keeps its id from being reused
        self._held.kill(pid)
        return how._replace(max_rss=exits.reap(pid))

    def _report(self, tree: _Tree, how: Exited) -> None:
        for pipe in tree.pipes:
            pipe.close()
        limit = self._task_limit.hit_since(tree.refusals) if how.code else None
        tree.on_exit(how._replace(task_limit=limit))
