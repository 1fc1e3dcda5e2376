"""The agent's handling of processes on its own, starting PHP plainly or as forks."""

import asyncio
import functools
import inspect
import multiprocessing
import os
import time

import psutil

from qagent.config.model import Launch
from qagent.host.processes.pipes import Streams
from qagent.host.processes.trees import Processes
from tests.support.waiting import PATIENCE

LONG_AGO = 1_000_000_000


class Output(bytearray):
    take = bytearray.extend

    def busy(self):
        return False


class Run:
    def __init__(self, processes, launch, fork):
        self.out, self.err, self.events = streams = Streams(Output(), Output(), Output())
        self.parent = fork and fork.parent.pid
        self.trouble = fork and fork.trouble
        self.exited = asyncio.get_running_loop().create_future()
        self.pid = processes.start(
            launch, self.exited.set_result, streams, slot=1, oom_victim=True, fork=fork
        )

    async def output(self):
        """Of a run that must succeed."""
        async with asyncio.timeout(PATIENCE):
            code = (await asyncio.shield(self.exited)).code
        assert code == 0, bytes(self.out + self.err)
        return self.out.decode()


class PhpHost:
    def __init__(self):
        # In pytest's process the events could get any number, even the one for a fork's script.
        while os.open(os.devnull, os.O_RDONLY) < 64:
            pass
        self.processes = Processes()

    async def start(self, directory, *words, shared=True, **options):
        launch = Launch(words, directory=str(directory), **options)
        fork = await self.processes.fork(launch, 1, {}, None) if shared else None
        return Run(self.processes, launch, fork)

    async def php(self, directory, *words, **options):
        """A run that has succeeded."""
        run = await self.start(directory, "php", *words, **options)
        await run.output()
        return run


def with_php_host(test):
    """Run an async test, whose first argument is a PhpHost, in a process of its own.

    Processes makes its process a subreaper that reaps every child, which pytest's must not be.
    """

    async def main(*args, **kwargs):
        host = PhpHost()
        try:
            await test(host, *args, **kwargs)
        finally:
            await host.processes.close()
        left = [each for each in psutil.Process().children() if each.name().startswith("php")]
        await until(lambda: not any(each.is_running() for each in left))

    @functools.wraps(test)
    def run(*args, **kwargs):
        process = multiprocessing.get_context("fork").Process(
            target=lambda: asyncio.run(main(*args, **kwargs)), daemon=True
        )
        process.start()
        process.join()
        assert process.exitcode == 0, "see its stderr"

    signature = inspect.signature(test)
    run.__signature__ = signature.replace(parameters=list(signature.parameters.values())[1:])
    return run


async def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        await asyncio.sleep(0.005)
    return found


def write_old(path, text):
    """With the same old mtime each time, as reproducible builds have. The opcache takes it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    os.utime(path, (LONG_AGO, LONG_AGO))


async def next_second():
    """A parent distrusts files from the second in which it started."""
    await asyncio.sleep(1.1 - time.time() % 1)
