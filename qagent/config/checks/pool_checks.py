"""Whether [agent] and [memory] suit the lanes. The file and `qagent set` both pass through here."""

from dataclasses import replace

from qagent.config.model import Config
from qagent.config.names import Names
from qagent.config.problems import Problems
from qagent.config.settings.declare import Section
from qagent.config.settings.sections import AgentSettings, MemorySettings
from qagent.core.lane_type import SCHEDULE
from qagent.text import MIB, count, size, some, suggestion


def checked(
    config: Config,
    agent: Section[AgentSettings],
    memory: Section[MemorySettings],
    problems: Problems,
) -> Config:
    """`config` with these two sections in force."""
    if "pool_size" not in agent.broken:
        _check_minimums(config, agent, problems)
        _check_budget(config, memory, agent.settings.pool_size, problems)
    _check_fleet(agent, problems)
    return replace(
        config,
        agent=agent.settings,
        memory=memory.settings,
        default_store=_default_store(config, agent, problems),
    )


def _check_minimums(config: Config, agent: Section[AgentSettings], problems: Problems) -> None:
    lanes = [lane for lane in config.lanes.values() if lane.type is not SCHEDULE]
    pool = agent.settings.pool_size
    total = sum(lane.least for lane in lanes)
    if total > pool:
        held = some(f"{lane.name} {lane.least}" for lane in lanes if lane.least)
        problems.error(
            agent.where("pool_size"),
            f"{agent} pool_size is {pool}, but the consumers' minimums take {count(total, 'slot')} "
            f'({held}); raise it, or lower "processes" and "min"',
        )
    elif total == pool:
        wanting = [lane.name for lane in lanes if lane.most != lane.least]
        if wanting := wanting + [each.patterns[0] for each in config.wildcards]:
            problems.warn(
                agent.where("pool_size"),
                f"{agent} pool_size is {pool} and the consumers' minimums take it all, so nothing "
                f"is left for {some(wanting)}; raise it",
            )


def _check_budget(
    config: Config, memory: Section[MemorySettings], pool: int, problems: Problems
) -> None:
    if memory.settings.pool_budget is None:
        return
    share = memory.settings.pool_budget // pool
    needs = {
        each.section: each.settings.memory or MIB
        for group in (config.lanes.values(), config.wildcards)
        for each in group
        if each.settings.memory_limit is None and each.settings.type is not SCHEDULE
    }
    if short := [f"[{section}]" for section, need in needs.items() if need > share]:
        problems.error(
            memory.where("pool_budget"),
            f"{memory} pool_budget leaves {size(share)} for each of {count(pool, 'slot')}, less "
            f'than the workers of {some(short)} need; raise it, or give them a "memory_limit"',
        )


def _check_fleet(agent: Section[AgentSettings], problems: Problems) -> None:
    member, agents = agent.settings.fleet_member, agent.settings.fleet_size
    if member > agents and "fleet_size" not in agent.broken:
        problems.error(
            agent.where("fleet_member"),
            f"{agent} fleet_member is {member}, but fleet_size is {agents}; number the agents "
            "from 1 to fleet_size",
        )


def _default_store(config: Config, agent: Section[AgentSettings], problems: Problems) -> str | None:
    wanted = agent.settings.default_store
    if wanted is None:
        return config.stores[0] if config.stores else None
    if (found := Names(config.stores).find(wanted)) is None:
        problems.error(
            agent.where("default_store"),
            f"{agent} default_store: there is no [store:{wanted}]; "
            + suggestion(wanted, config.stores),
        )
    return found
