"""From the last release to this one, under load."""

import json

import pytest

from qagent import __version__
from tests.provision import package
from tests.support import release
from tests.system.shop import HOLD, VAR

BIG = f"""
[task:big]
source = directory
spool = {VAR}/spool
queues = big
command = /usr/bin/python3 -c "import os, time; b = b'x' * (40 << 20); time.sleep(3); \
os.remove('{VAR}/spool/big/job')"
"""
# Sends until it is told to stop, and keeps what the broker has confirmed.
SEND = f"""
cd /srv/shop; n=0
until [ -e {VAR}/enough ]; do
    n=$((n + 1)); batch=$(seq -f "order-$n-%g" 20)
    python3 amqp.py publish "$1" $batch && echo "$batch" >>{VAR}/sent
done
touch {VAR}/all-sent
"""


@pytest.fixture
def shop(shop):
    """With the release in place of the working tree's package."""
    shop.machine.copy(package.build_release(), "/root/release.deb")
    # The release needs that client only with `[http] listen`, and the image lacks it.
    shop.run("dpkg --purge qagent")
    shop.run("dpkg --ignore-depends=python3-prometheus-client --install /root/release.deb")
    yield shop
    shop.run(f"touch {VAR}/enough {VAR}/release; dpkg --purge qagent")
    shop.run("dpkg --install /root/qagent_*_all.deb")


def status(shop):
    facts = json.loads(shop.machine.run("qagent status --json", check=False).stdout)
    return facts | {"lanes": {lane["name"]: lane for lane in facts["lanes"]}}


def lanes_of(shop):
    """Between two windows there are none."""
    return shop.wait_for(lambda: status(shop)["lanes"], "a window")


def test_the_configuration_a_pause_and_the_peaks_outlast_an_upgrade_that_loses_nothing(shop):
    shop.machine.run("cat >>/etc/qagent.ini", input=HOLD + BIG)
    shop.configure(shop.orders)
    edited = shop.run("cat /etc/qagent.ini")
    shop.run(f"install -d -m 777 {VAR}/spool/big; touch {VAR}/spool/big/job")
    shop.run("systemctl enable --now qagent.timer")
    shop.wait_for(lambda: not shop.run(f"ls {VAR}/spool/big"), "the large job done")
    peak = shop.wait_for(lambda: lanes_of(shop)["big"]["memory_peak"], "a peak")
    shop.run(f"qagent pause jobs; touch {VAR}/spool/jobs/job")
    shop.machine.write("/root/send.sh", SEND)
    shop.run(f"systemd-run sh /root/send.sh {shop.queue}")
    shop.wait_for(lambda: shop.read("handled"), "the first orders")
    assert shop.wait_for(lambda: status(shop).get("qagent"), "a window") == release.VERSION

    shop.run("dpkg --force-confdef --install /root/qagent_*_all.deb")

    shop.wait_for(lambda: status(shop).get("qagent") == __version__, "the new agent")
    before = len(shop.read("handled"))
    shop.wait_for(lambda: len(shop.read("handled")) > before, "orders handled by it")
    shop.run(f"touch {VAR}/enough")
    shop.wait_for(lambda: "all-sent" in shop.run(f"ls {VAR}"), "the last orders sent")
    sent = sorted(shop.read("sent").split())
    shop.wait_for(lambda: len(shop.read("handled").split()) >= len(sent), "the queue drained")
    assert sorted(shop.read("handled").split()) == sent
    lanes = lanes_of(shop)
    assert shop.run("cat /etc/qagent.ini") == edited
    assert lanes["jobs"]["paused"] and not shop.read("started")
    assert lanes["big"]["memory_peak"] == pytest.approx(peak, rel=0.05) and peak > 40 << 20
