"""The host's memory and cgroup limits, read from a made-up tree."""

import os

import psutil
import pytest

from qagent.core.memory.headroom import Supply
from qagent.host.memory import cgroups
from qagent.host.memory import meminfo as memory
from qagent.host.memory.limits import Limits
from tests.support.kernel import MIB, Kernel

UNIT = "/shop.slice/qagent.service"


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    kernel = Kernel(tmp_path)
    monkeypatch.setattr("qagent.host.kernel.PROC", str(kernel.proc))
    return kernel


@pytest.mark.parametrize(
    ("lines", "available"),
    [
        ("MemFree: 100 kB\nMemAvailable: 700 kB", 700),
        ("MemFree: 100 kB\nMemAvailable: 40 kB", 100),
        ("MemFree: 100 kB", 100),
    ],
)
def test_the_larger_of_free_and_available_counts(kernel, lines, available):
    kernel.write("meminfo", f"MemTotal: 1000 kB\n{lines}")
    assert memory.host() == Supply(1000 << 10, available << 10)


@pytest.mark.parametrize("text", ["", "MemTotal: lots\nMemFree: -1 kB"])
def test_psutil_stands_in_for_a_broken_meminfo(kernel, text):
    kernel.write("meminfo", text)
    assert memory.host().total == psutil.virtual_memory().total


@pytest.mark.parametrize(
    ("arc", "slab", "host", "available"),
    [
        (4000, 0, 8000, 500 + 3750),
        (4000, 300, 8000, 500 + 3750 - 300),
        (100, 0, 8000, 500),
        (4000, 0, 64_000, 500),  # in a container
    ],
)
def test_the_zfs_arc_above_its_minimum_is_available_once(kernel, arc, slab, host, available):
    lines = {"MemTotal": 8000, "MemFree": 100, "MemAvailable": 500, "SReclaimable": slab}
    kernel.write("meminfo", "\n".join(f"{key}: {value << 10} kB" for key, value in lines.items()))
    kernel.arc(arc, least=250, total=host)
    assert memory.host().available == available * MIB


@pytest.mark.parametrize("version", [1, 2])
def test_a_limit_on_a_parent_counts_and_its_cache_is_free_but_tmpfs_is_not(kernel, version):
    kernel.join(UNIT, version)
    kernel.limit(UNIT, None, anon=10, version=version)
    kernel.limit("/shop.slice", 512, anon=60, tmpfs=40, cache=412, version=version)
    assert Limits().supplies() == [Supply(512 * MIB, 412 * MIB, "/shop.slice")]


def test_memory_high_is_a_limit_and_may_be_set_later(kernel):
    kernel.join(UNIT)
    kernel.limit(UNIT, None)
    limits = Limits()
    assert limits.supplies() == []
    kernel.write(kernel.cgroups / UNIT[1:] / "memory.high", 300 * MIB)
    assert limits.supplies() == [Supply(300 * MIB, 300 * MIB, UNIT)]


@pytest.mark.parametrize(("version", "name"), [(2, "/"), (1, "/docker/0f3a")])
def test_a_container_sees_its_limit_at_the_top_of_the_mount(kernel, version, name):
    kernel.join(name, version, root=name)
    kernel.limit("/", 256, anon=56, version=version)
    assert Limits().supplies() == [Supply(256 * MIB, 200 * MIB, name)]


def test_version_1_shows_a_limit_from_above_the_container(kernel):
    kernel.join("/pod/app", 1, root="/pod/app")
    kernel.limit("/", None, anon=56, version=1)
    kernel.write(kernel.cgroups / "memory.stat", f"hierarchical_memory_limit {256 * MIB}")
    assert Limits().supplies() == [Supply(256 * MIB, 200 * MIB, "/pod/app")]


def test_a_limit_whose_usage_cannot_be_read_is_not_taken_for_none(kernel):
    kernel.join(UNIT)
    kernel.limit(UNIT, 512)
    (kernel.cgroups / UNIT[1:] / "memory.current").unlink()
    with pytest.raises(memory.Unreadable, match=UNIT):
        Limits().supplies()


def test_a_writable_cgroup_is_left_alone_unless_it_is_delegated(kernel):
    kernel.join(UNIT)
    kernel.write(kernel.cgroups / UNIT[1:] / "cgroup.procs", os.getpid())
    with pytest.raises(cgroups.NotDelegated, match="Delegate=yes"):
        cgroups.Delegation()
    assert os.listdir(kernel.cgroups / UNIT[1:]) == ["cgroup.procs"]


def test_a_cgroup_delegated_to_something_else_is_left_alone(kernel, monkeypatch):
    monkeypatch.setattr(os, "getxattr", lambda path, name: b"1")
    kernel.join(UNIT)
    kernel.write(kernel.cgroups / UNIT[1:] / "cgroup.procs", f"{os.getppid()}\n{os.getpid()}")
    with pytest.raises(cgroups.NotDelegated, match="other processes"):
        cgroups.Delegation()
