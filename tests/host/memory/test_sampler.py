"""When the thread takes its next sample."""

import queue

import pytest

from qagent.core.memory.headroom import Supply
from qagent.host.memory import meminfo, sampler
from qagent.host.memory.limits import Limits
from tests.support.waiting import PATIENCE, wait_for


@pytest.mark.parametrize("falling", ["host", "cgroup"])
def test_a_fall_of_memory_ends_the_rest_after_a_costly_sample(monkeypatch, falling):
    available, reads, samples = {"host": 1000, "cgroup": 400}, [], queue.Queue()
    limits = Limits()
    monkeypatch.setattr(sampler, "LONGEST_REST", 3600)
    monkeypatch.setattr(meminfo, "host", lambda: reads.append(1) or Supply(2000, available["host"]))
    monkeypatch.setattr(limits, "supplies", lambda: [Supply(500, available["cgroup"], "/unit")])
    monkeypatch.setattr(limits, "oom_kills", lambda: sum(range(10_000_000)))  # the cost
    thread = sampler.Sampler(limits, sweep=lambda: None)
    thread.pace(sampler.SamplingRate(0.005, share=0.0005))
    thread.start(samples.put)
    try:
        samples.get(timeout=PATIENCE)
        available[falling] -= 10
        seen = len(reads)
        wait_for(lambda: len(reads) >= seen + 3, "memory read between samples")
        assert samples.empty()
        available[falling] -= 100
        sample = samples.get(timeout=20)
        assert [each.available for each in sample.supplies] == list(available.values())
    finally:
        thread.stop()
