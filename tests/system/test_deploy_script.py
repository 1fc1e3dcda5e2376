"""The manual's deploy script, run by a deploy account against the packaged timer and Laravel."""

from pathlib import Path

import pytest

from tests.system.conftest import KIND
from tests.system.shop import from_manual

pytestmark = pytest.mark.skipif(KIND == "vm", reason="emulated PHP boots for over healthy_after")

RELEASES, CURRENT = "/srv/shop/releases", "/srv/shop/current"
APPLICATION = f"""
set -e
systemctl start redis-server
useradd --groups qagent deploy
cd /opt/test && python3 -B -c '
from pathlib import Path
from tests.support.applications import Laravel
Laravel(Path("{RELEASES}/1"), "redis://127.0.0.1:6379/0", reporter=False)
'
cd {RELEASES}
cp -a 1 good
cp -a 1 broken
sed -i 's/^return $app;/return new Missing();/' broken/bootstrap/app.php
chmod -R a+rX .
chown -R www-data: .
chown deploy /srv/shop
ln -s releases/1 {CURRENT}
"""


@pytest.fixture
def deploy(shop):
    machine = shop.machine
    machine.copy(Path(__file__).parents[1] / "support", "/opt/test/tests/support")
    machine.run(APPLICATION)
    machine.write("/srv/shop/go-live", from_manual("deploy.md", "switch_to()"))
    machine.run("chmod 755 /srv/shop/go-live")
    machine.run(f"qagent setup {CURRENT}", input="y\n")
    yield lambda release: machine.run(
        f"cd / && runuser -u deploy /srv/shop/go-live {RELEASES}/{release}", check=False
    )
    machine.run("systemctl stop qagent.timer qagent redis-server; userdel deploy; rm -r /opt/test")


def expect_a_job_done_by(shop, release, word):
    shop.run(f"cd {RELEASES}/1 && runuser -u www-data php artisan app:send {word}")
    handled = f"cat {RELEASES}/{release}/handled"
    shop.wait_for(lambda: word in shop.machine.run(handled, check=False).stdout, f"job {word}")


def test_a_good_release_goes_live_and_a_broken_one_is_taken_back(shop, deploy):
    done = deploy("good")
    assert done.returncode == 0, done.stdout + done.stderr + shop.log()
    assert "the release is proved" in done.stdout
    assert shop.run(f"realpath {CURRENT}") == f"{RELEASES}/good"
    expect_a_job_done_by(shop, "good", "first")

    done = deploy("broken")
    assert done.returncode == 1, done.stdout + done.stderr + shop.log()
    assert 'Class "Missing" not found' in done.stderr
    assert "the release is proved" in done.stdout  # the one that it went back to
    assert shop.run(f"realpath {CURRENT}") == f"{RELEASES}/good"
    expect_a_job_done_by(shop, "good", "second")
    shop.run("runuser -u deploy qagent status")
