"""All parents: which one a worker is forked from, and when each starts and goes."""

import asyncio
import os
import resource
import signal
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from qagent.config.model import Account, Launch
from qagent.host import clock
from qagent.host.memory.cgroups import WorkerGroup
from qagent.host.processes.inheritance import Keep
from qagent.host.processes.php import command
from qagent.host.processes.php.cache import CodeCache
from qagent.host.processes.php.command import CannotShare
from qagent.host.processes.php.forks import Fork
from qagent.host.processes.php.parent import PATIENCE, Outdated, Parent
from qagent.host.processes.php.spares import Spares
from qagent.host.processes.pipes import Pipe
from qagent.host.processes.spawn import Spawner
from qagent.host.processes.standby import LIFETIME, ChildSetup
from qagent.host.processes.strays import MARK, Strays, kill

IDLE_LIFE = 600.0
IDLE_LIFE_WHEN_SHORT = 1.0  # of memory; a lane of tasks has no worker for a moment between two
TRY_AGAIN_AFTER = 30.0  # a PHP that could not share
ATTEMPTS = 4  # for one worker
# PHP puts off the other usual signals while it writes to the cache.
_PUT_OFF = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT)


class _Heritage(NamedTuple):
    """All that a fork has from its parent and cannot change. Workers share only if it is equal."""

    words: tuple[str, ...]
    directory: str
    account: Account | None
    nice: int | None
    env: tuple[tuple[str, str], ...]
    descriptors: tuple[int, int]


class HandedParents(NamedTuple):
    pids: list[int]
    caches: list[CodeCache]


class Parents:
    def __init__(self, spawner: Spawner, strays: Strays, mark: str) -> None:
        self._spawner = spawner
        self._strays = strays
        self._mark = mark
        self._all: set[Parent] = set()  # with the retired ones whose workers still run
        self._inherited: list[CodeCache] = []  # of workers from before an upgrade
        self._serving: dict[_Heritage, Parent] = {}
        self._refused: dict[_Heritage, str] = {}
        self._asked: Counter[Parent] = Counter()  # for forks that have yet to arrive
        self._of_worker: dict[int, Parent] = {}
        self._ini_variables: frozenset[str] = frozenset()
        self._spares = Spares()
        self._closed = False

    @property
    def size(self) -> int:
        return sum(each.size for group in (self._all, self._inherited) for each in group)

    @property
    def unreaped(self) -> bool:
        return not all(parent.reaped for parent in self._all)

    async def fork(
        self, launch: Launch, slot: int, env: Mapping[str, str], cgroup: WorkerGroup | None
    ) -> Fork:
        """Raises CannotShare."""
        argv = launch.argv(slot)
        try:
            directory = launch.cwd(slot) or os.getcwd()
            php = command.recognise(argv, directory, env.get("PATH"))
        except (OSError, ValueError, IndexError):
            raise CannotShare("its command cannot be run") from None
        if sum(len(word) + 1 for word in (*argv, *env, *env.values())) > command.ROOM:
            raise CannotShare("its arguments and environment are too large")
        for _ in range(ATTEMPTS):
            heritage = _Heritage(
                php.parent_words,
                directory,
                launch.account,
                launch.nice,
                tuple(sorted(command.parent_environment(env, self._ini_variables).items())),
                resource.getrlimit(resource.RLIMIT_NOFILE),
            )
            parent, fork = self._parent(heritage), None
            self._asked[parent] += 1
            try:
                known = {name for name, _ in heritage.env}
                await parent.ready()
                self._ini_variables |= parent.ini_variables
                if parent.ini_variables & (env.keys() - known):
                    raise Outdated
                fork = self._spares.take(parent, cgroup)
                await fork.prepare(php, directory)
                if parent not in self._all:  # it has died meanwhile, and its lock is closed
                    continue
                if clock.now() - parent.forked_at < LIFETIME:
                    self._spares.add(parent, cgroup, (launch.account, launch.nice))
                parent.forked_at = clock.now()
                arrived, fork = fork, None
                return arrived
            except TimeoutError:
                self._refuse(heritage, parent, f"the parent process hung for {PATIENCE:g}s")
            except CannotShare as reason:
                self._refuse(heritage, parent, str(reason))
            except (Outdated, OSError, ValueError):
                parent.retire()
            finally:
                self._asked -= Counter([parent])
                if fork:
                    fork.close()
        raise CannotShare("its parent process was replaced again and again")

    def adopt(self, fork: Fork) -> None:
        """It has had its command."""
        fork.parent.workers.add(fork.pid)
        self._of_worker[fork.pid] = fork.parent

    def lock_owner(self, worker: int) -> Callable[[], int | None] | None:
        """For a worker that shares: how to find who has the lock of its cache."""
        return next((each.lock_owner for each in self._caches() if worker in each.workers), None)

    def note_exit(self, pid: int, code: int, *, signalled: bool) -> None:
        """Any child has ended."""
        for cache in [each for each in self._inherited if pid in each.workers]:
            cache.workers.remove(pid)
            if not cache.workers:
                self._inherited.remove(cache)
                cache.close()
        if parent := self._of_worker.pop(pid, None):
            parent.note_worker_exit(pid, abrupt=signalled and code - 128 not in _PUT_OFF)
        elif parent := next((p for p in self._all if p.pid == pid and not p.reaped), None):
            parent.note_exit(code)
            # Its last forks may still be on their way.
            asyncio.get_running_loop().call_later(PATIENCE, self._strays.forget_session, pid)
        if parent and parent.reaped and not parent.workers:
            self._all.discard(parent)
            parent.close()

    def retire_idle(self, memory_short: bool) -> None:
        now, after = clock.now(), IDLE_LIFE_WHEN_SHORT if memory_short else IDLE_LIFE
        for parent in self._all:
            if not (parent.workers or self._asked[parent]) and now - parent.used_at >= after:
                parent.retire()
        self._serving = {key: each for key, each in self._serving.items() if not each.retired}

    def close(self) -> None:
        self._closed = True
        self._spares.close()
        for parent in self._all:
            parent.retire()

    def hand_over(self, keep: Keep) -> HandedParents:
        caches = [replace(each, lock=keep(each.lock)) for each in self._caches() if each.workers]
        return HandedParents([each.pid for each in self._all if not each.reaped], caches)

    def take_over(self, handed: HandedParents) -> None:
        """The parents go, since they run the old release's script and PHP's old libraries."""
        self._inherited = handed.caches
        for pid in handed.pids:
            kill(pid)
            self._strays.spare_session(pid)  # a worker that was just forked may still be in it
            asyncio.get_running_loop().call_later(PATIENCE, self._strays.forget_session, pid)

    def _caches(self) -> list[CodeCache]:
        return [*(each.cache for each in self._all), *self._inherited]

    def _parent(self, heritage: _Heritage) -> Parent:
        if reason := "the agent is stopping" if self._closed else self._refused.get(heritage):
            raise CannotShare(reason)
        parent = self._serving.get(heritage)
        if parent is None or parent.retired:
            try:
                parent = self._serving[heritage] = Parent(partial(self._start, heritage))
            except OSError as error:
                raise CannotShare(f"the parent process cannot start: {error.strerror}") from None
            self._all.add(parent)
            self._strays.spare_session(parent.pid)
        parent.used_at = clock.now()
        return parent

    def _start(self, heritage: _Heritage, channel: int) -> tuple[int, list[Pipe]]:
        env = {**dict(heritage.env), MARK: self._mark, **command.padding()}
        setup = ChildSetup(heritage.account, heritage.nice, True, False, None)
        return self._spawner.spawn_helper(heritage.words, env, heritage.directory, setup, channel)

    def _refuse(self, heritage: _Heritage, parent: Parent, reason: str) -> None:
        parent.retire()
        self._refused[heritage] = reason
        asyncio.get_running_loop().call_later(TRY_AGAIN_AFTER, self._refused.pop, heritage, None)
        raise CannotShare(reason)
