"""Whose shortage the stalls are, on a real kernel."""

import re

import pytest

from qagent.service.log.messages import Message
from tests.support.kernel import hold
from tests.system.shop import HOLD

pytestmark = pytest.mark.vm

HOST = "/proc/pressure/memory"
SERVICE = "/sys/fs/cgroup/system.slice/throttled.service/memory.pressure"


def stalled(shop, file, average):
    return float(re.search(rf"full .*{average}=(\S+)", shop.run(f"cat {file}"))[1])


def test_another_service_throttled_at_its_own_limit_has_no_effect(shop):
    shop.configure(HOLD)
    shop.run("systemctl start qagent")
    shop.machine.write("/srv/shop/throttled.sh", hold(300, "sleep 600"))
    shop.run("systemd-run --unit=throttled -p MemoryHigh=20M sh /srv/shop/throttled.sh")
    try:
        # By the time the slower average is this high, the quick one has been so for long enough.
        shop.wait_for(lambda: stalled(shop, SERVICE, "avg60") >= 25, "lasting stalls")
        shop.wait_for(lambda: stalled(shop, HOST, "avg10") >= 20, "the host's figure high")
        shop.hold_a_task()
        assert not shop.entries(f"MESSAGE_ID={Message.MEMORY_PRESSURE.id}")
    finally:
        shop.run("systemctl kill --signal=KILL throttled; systemctl stop throttled || true")
        shop.run("systemctl reset-failed")
