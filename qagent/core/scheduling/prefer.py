"""Which `prefer` modes a lane matches."""

from collections.abc import Callable, Iterable

from qagent.core.scheduling.model import LaneView, Policy, Prefer


def median(run_times: Iterable[float | None]) -> float | None:
    """Of the lanes that have been measured."""
    known = sorted(each for each in run_times if each is not None)
    return (known[len(known) // 2] + known[(len(known) - 1) // 2]) / 2 if known else None


def scorer(policy: Policy, median: float | None) -> Callable[[LaneView], int]:
    """A function that counts the preferred modes that a lane matches."""
    if not policy.prefer:
        return lambda lane: 0

    def big(lane: LaneView) -> bool:
        return lane.depth > policy.big_queue_batches * lane.batch_size

    # A lane that has never run counts as both fast and slow. Otherwise `only` would keep it from
    # ever being measured.
    tests: dict[Prefer, Callable[[LaneView], bool]] = {
        Prefer.PUBLISH: lambda lane: lane.kind == "publish",
        Prefer.SYNC: lambda lane: lane.kind == "sync",
        Prefer.BIG: big,
        Prefer.SMALL: lambda lane: not big(lane),
        Prefer.DEFAULT_STORE: lambda lane: lane.default_store,
        Prefer.FAST: lambda lane: lane.run_time is None or not median or lane.run_time <= median,
        Prefer.SLOW: lambda lane: lane.run_time is None or not median or lane.run_time >= median,
    }
    chosen = [test for mode, test in tests.items() if mode in policy.prefer]
    return lambda lane: sum(test(lane) for test in chosen)
