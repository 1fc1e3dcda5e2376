"""Bringing a pool to life, and taking it down again in the opposite order."""

from contextlib import AsyncExitStack

from qagent.host.processes import agent_lock
from qagent.runtime.control.commands import Commands
from qagent.runtime.outside import ProcessControl
from qagent.runtime.pool import Pool
from qagent.service.log.messages import Message
from qagent.service.log.writer import report


class StartError(Exception):
    """The agent cannot run, for a reason that is not in its files."""


async def open_pool(
    pool: Pool, commands: Commands, processes: ProcessControl, stack: AsyncExitStack
) -> None:
    _be_the_only_agent(pool, processes)
    await pool.peak_saver.load()
    stack.push_async_callback(pool.peak_saver.close)
    await pool.run_keeper.open()
    stack.push_async_callback(pool.run_keeper.close)
    await pool.gate.open()
    stack.push_async_callback(pool.gate.close)
    stack.push_async_callback(processes.close)
    stack.push_async_callback(pool.sources.close)
    stack.push_async_callback(pool.failed_jobs.close)
    await _listen(pool, commands, stack)
    pool.configure(pool.config)
    stack.push_async_callback(commands.close)
    await commands.open()


async def _listen(pool: Pool, commands: Commands, stack: AsyncExitStack) -> None:
    if not (address := pool.config.http.listen):
        return
    from qagent.runtime.http_listener import listen  # only those who listen pay

    try:
        await listen(address, pool, commands, stack)
    except OSError as error:
        cause = error.strerror or "looking up the name timed out"
        raise StartError(
            f'cannot listen on {address}: {cause}; change "listen" in [http]'
        ) from None


def _be_the_only_agent(pool: Pool, processes: ProcessControl) -> None:
    socket = pool.config.places.socket
    try:
        removed = processes.claim()
    except agent_lock.AlreadyRunningError:
        raise StartError(
            f"another agent is already running with {pool.config.path} (it holds {socket}.lock); "
            'stop it, or give this one its own "socket" and "state_directory"'
        ) from None
    except OSError as error:
        text = f"cannot lock {socket}.lock ({error.strerror}), so a second agent would go unnoticed"
        report(Message.FAULT, text)
        return
    if removed:
        text = f"killed what an earlier agent left behind: {removed} of its workers' processes"
        report(Message.LEFTOVERS, text)
