"""Bringing a pool to life, and taking it down again in the opposite order."""

import os
from contextlib import AsyncExitStack

from qagent.host.processes import agent_lock
from qagent.runtime.control.commands import Commands
from qagent.runtime.outside import Outside, ProcessControl
from qagent.runtime.pool import Pool
from qagent.runtime.upgrade.giving import GiveListener
from qagent.runtime.upgrade.handover import AgentParts, HandedListener, Handover
from qagent.runtime.upgrade.taking import take_over
from qagent.service.log.messages import Message
from qagent.service.log.writer import report


class StartError(Exception):
    """The agent cannot run, for a reason that is not in its files."""


async def start(parts: AgentParts, outside: Outside, stack: AsyncExitStack) -> GiveListener | None:
    pool, commands = parts.pool, parts.commands
    _be_the_only_agent(pool, outside.processes)
    await pool.run_keeper.open()
    report(Message.CONTAINMENT, outside.memory.contain())
    await _open_pool(pool, outside.processes, stack)
    http = await _listen(pool, commands, stack, None)
    pool.configure(pool.config)
    stack.push_async_callback(commands.close)
    await commands.open()
    await parts.teller.open()
    stack.push_async_callback(parts.teller.close)
    return http


async def resume(
    parts: AgentParts, outside: Outside, stack: AsyncExitStack, handover: Handover
) -> GiveListener | None:
    """After an upgrade. Workers run, so nothing that is merely unavailable may end the agent."""
    pool, commands, http = parts.pool, parts.commands, None
    in_use = [each.cgroup.directory for each in handover.workers if each.cgroup]
    outside.memory.contain(in_use if handover.delegated else None)
    await _open_pool(pool, outside.processes, stack)
    try:
        http = await _listen(pool, commands, stack, handover.http)
    except StartError as error:
        report(Message.FAULT, f"{error}; the agent runs on without that")
    take_over(handover, parts, outside)
    if handover.http and not pool.config.http.listen:
        os.close(handover.http.socket)
    stack.push_async_callback(commands.close)
    control = handover.control
    commands.reopen(control.address if control else "", control.socket if control else None)
    stack.push_async_callback(parts.teller.close)
    return http


async def _open_pool(pool: Pool, processes: ProcessControl, stack: AsyncExitStack) -> None:
    await pool.peak_saver.load()
    stack.push_async_callback(pool.peak_saver.flush)
    stack.push_async_callback(pool.run_keeper.close)
    await pool.gate.open()
    stack.push_async_callback(pool.gate.close)
    stack.push_async_callback(processes.close)
    stack.push_async_callback(pool.sources.close)
    stack.push_async_callback(pool.failed_jobs.close)


async def _listen(
    pool: Pool, commands: Commands, stack: AsyncExitStack, handed: HandedListener | None
) -> GiveListener | None:
    if not (address := pool.config.http.listen):
        return None
    from qagent.runtime import http_listener  # only those who listen pay

    try:
        return await http_listener.listen(address, pool, commands, stack, handed)
    except OSError as error:
        raise StartError(http_listener.refusal(address, error)) from None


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
