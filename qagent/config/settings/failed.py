"""The [failed:NAME] section."""

from dataclasses import dataclass

from qagent.config.settings.declare import unset
from qagent.config.syntax import kinds as k


@dataclass(frozen=True)
class FailedSettings:
    """Where an application stores jobs that failed their last attempt. Read in every store."""

    broker: str | None = unset(
        k.NAME, "The NAME of a `[broker:NAME]`.", means="the store's, or [broker]"
    )
    table: str | None = unset(k.NAME, "Laravel's table, usually `failed_jobs`.")
    queues: tuple[str, ...] | None = unset(
        k.listed(k.NAME),
        "Instead of `table`: the queues that hold failed messages, as in `failed, *.error`. For "
        "RQ, the queues whose failed jobs you want counted. Names may use `*` and `?`.",
    )
    lanes: tuple[str, ...] | None = unset(
        k.listed(k.NAME),
        "The lanes whose failed jobs are stored here. Names may use `*` and `?`.",
        means="all",
    )
    transport: str | None = unset(
        k.NAME,
        "Symfony's name for this failure transport. `qagent failed` uses it in the retry command "
        "that it prints.",
    )
