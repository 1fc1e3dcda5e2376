import pytest

from qagent.core.memory.agent_growth import AgentGrowth

M = 1 << 20


def trips(heaps, percent=50, workers=0, lanes=1):
    """One heap size a second, after an agent of 30M has settled with a heap of 20M."""
    growth = AgentGrowth()
    for now in range(10):
        growth.observe(30 * M, 20 * M, 0, 1, now)
    for now, heap in enumerate(heaps, 10):
        growth.observe((heap + 10) * M, heap * M, workers, lanes, now)
        if growth.past(percent, now):
            return True
    return False


def test_lasting_growth_trips():
    assert trips([36] * 10)


@pytest.mark.parametrize(
    "case",
    [
        {"heaps": [34] * 10},
        {"heaps": [90, 90, 20] * 10},
        {"heaps": [90] * 10, "percent": 0},
        {"heaps": [90] * 10, "lanes": 10_000},
        {"heaps": [90] * 10, "workers": 500},
    ],
    ids=["below", "brief", "off", "more lanes", "more workers"],
)
def test_other_growth_does_not(case):
    assert not trips(**case)
