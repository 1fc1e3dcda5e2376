"""What a valid file would still run into on this host. Root's `check` is not the service's view."""

from collections.abc import Iterator
from functools import partial

from qagent.cli.check.unit import UNIT, ServiceUnit
from qagent.config.checks import privileges
from qagent.config.model import Account, Config, LaneSpec, Wildcard
from qagent.core.memory import headroom
from qagent.core.memory.expectation import LEAST_GUESS
from qagent.host.memory import meminfo
from qagent.host.memory.limits import Limits
from qagent.host.processes.php.trial import why_not_shared
from qagent.text import printable, size


def warnings(config: Config, unit: ServiceUnit | None) -> list[str]:
    found = [*_memory(config, as_service=bool(unit))]
    if unit and not unit.switches:
        cannot = partial(privileges.cannot_switch, f"{UNIT}, as {unit.account.name},")
        found += (f"[{name}] {cannot(account)}" for name, account in unit.others(config).items())
    found += _unshared(config, unit.account if unit else None)
    return [config.redact(each) for each in dict.fromkeys(found)]


def _unshared(config: Config, own: Account | None) -> Iterator[str]:
    sections: list[LaneSpec | Wildcard] = [*config.lanes.values(), *config.wildcards]
    launches = {each.section: each.launch for each in sections if each.settings.share_code}
    for section, launch in launches.items():
        if reason := why_not_shared(launch, launch.account or own):
            yield f"[{section}] does not share code: {printable(reason)}"


def _memory(config: Config, as_service: bool) -> Iterator[str]:
    """Why no worker could start now, or only a few. Above the buffer one can, of any size."""
    settings = config.memory
    if not settings.enabled:
        return
    try:
        # The limits on this command are the agent's only if it is started the same way.
        supplies = [meminfo.host(), *([] if as_service else Limits().supplies())]
    except meminfo.Unreadable as error:
        if not settings.ignore_read_failure:
            yield (
                f"no worker could start now: cannot read memory: {error}; "
                "fix that, or set [memory] ignore_read_failure"
            )
        return
    budget = headroom.budget(supplies, settings.free_buffer)
    if budget.crowded:
        yield _strict_buffer(budget) if budget.strict else _auto_buffer(budget)


def _usage(supply: headroom.Supply) -> str:
    total = size(supply.total)
    if supply.cgroup:
        used = size(supply.total - supply.available)
        return f"{used} of the {total} limit on cgroup {supply.cgroup} is in use"
    return f"this host has {size(supply.available)} of {total} available"


def _auto_buffer(budget: headroom.Budget) -> str:
    usage = _usage(budget.binding)
    if budget.bearable < LEAST_GUESS:
        return (
            f"no worker could start now: {usage}, and the last {size(budget.kill_level)} are never "
            "given out; unless running workers hold the rest, free some memory"
        )
    growth = f"grows by no more than {size(budget.free)}" if budget.free > 0 else "does not grow"
    return (
        f"memory is tight: {usage}. Minimums and each lane's first worker start while they fit in "
        f"{size(budget.bearable)}; beyond those, the pool {growth}"
    )


def _strict_buffer(budget: headroom.Budget) -> str:
    supply, buffer = budget.binding, size(budget.buffer)
    if supply.cgroup:
        return (
            f"no worker could start now: {_usage(supply)}, and workers start only below "
            f"{headroom.USABLE:.0%}; raise the limit, or free some memory"
        )
    if budget.buffer >= supply.total:
        return (
            f"[memory] free_buffer is {buffer} and this host has {size(supply.total)}, "
            "so no worker would ever start here; lower it, or set it to auto"
        )
    return (
        f"no worker could start now: {_usage(supply)}, and [memory] free_buffer keeps {buffer} "
        "free; unless running workers hold the rest, free some memory or set free_buffer to auto"
    )
