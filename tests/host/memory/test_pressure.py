"""Whose shortage the stalls are, on a made-up host."""

import pytest

from qagent.host.memory.limits import Limits
from qagent.host.memory.pressure import PressureGauge
from tests.support.kernel import Kernel

SLICE = "/system.slice"
UNIT = f"{SLICE}/qagent.service"
WORKER = f"{UNIT}/worker-1"
OTHER = f"{SLICE}/other.service"
DATABASE = f"{SLICE}/database.service"
HOST = None
HIGH = (60, 50)


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    kernel = Kernel(tmp_path)
    monkeypatch.setattr("qagent.host.kernel.PROC", str(kernel.proc))
    kernel.join(UNIT)
    return kernel


def counted(kernel, stalls, scanned=1000, seconds=1):
    """What counts in the third second. By default the host also reclaims, as a busy one does."""
    gauge = PressureGauge(Limits().groups)
    for now in range(3):
        kernel.write("vmstat", f"pgscan_kswapd {now * scanned}\npgscan_direct 7\npgscan_file {now}")
        for cgroup, (some, full) in stalls.items():
            kernel.pressure(some, full, cgroup, seconds=now * seconds)
        pressure = gauge.read(now)
    return pressure


def up_from(*cgroups):
    return dict.fromkeys([*cgroups, SLICE, HOST], HIGH)


def test_a_kernel_without_psi_has_none(kernel):
    assert counted(kernel, {}) is None


@pytest.mark.parametrize("file", ["high", "max"])
@pytest.mark.parametrize(("used", "expected"), [(100, None), (50, HIGH)])
def test_another_service_counts_unless_it_is_at_its_own_limit(kernel, file, used, expected):
    kernel.limit(OTHER, None, anon=used)
    kernel.write(kernel.cgroups / OTHER[1:] / f"memory.{file}", 100 << 20)
    assert counted(kernel, up_from(OTHER)) == expected


@pytest.mark.parametrize(("database", "expected"), [((3, 2), None), ((45, 20), (45, 20))])
def test_a_throttled_service_does_not_hide_a_shortage_of_the_host(kernel, database, expected):
    kernel.limit(OTHER, 100, anon=100)
    assert counted(kernel, {**up_from(OTHER), DATABASE: database}) == expected


def test_a_worker_at_its_own_limit_does_not_count_even_in_a_unit_full_of_cache(kernel):
    kernel.limit(UNIT, 512, anon=64, cache=448)
    kernel.limit(WORKER, 64, anon=64)
    assert counted(kernel, up_from(WORKER, UNIT)) is None


@pytest.mark.parametrize("limited", [UNIT, SLICE])
def test_a_limit_on_the_unit_or_its_slice_counts_while_the_host_is_calm(kernel, limited):
    kernel.limit(limited, 512, anon=100, cache=412)
    assert counted(kernel, {**up_from(WORKER, UNIT), HOST: (4, 1)}, scanned=0) == HIGH


def test_an_average_that_is_only_fading_does_not_count(kernel):
    assert counted(kernel, up_from(), seconds=0) is None


@pytest.mark.parametrize(("stalled", "expected"), [(HOST, None), ("/", HIGH)])
def test_a_container_goes_by_its_own_stalls(kernel, stalled, expected):
    kernel.limit("/", None, anon=100)
    assert counted(kernel, {stalled: HIGH}) == expected


@pytest.mark.parametrize(("scanned", "expected"), [(0, None), (1000, HIGH)])
def test_with_version_1_stalls_count_while_the_host_reclaims(kernel, scanned, expected):
    kernel.join(UNIT, version=1)
    assert counted(kernel, {HOST: HIGH}, scanned) == expected
