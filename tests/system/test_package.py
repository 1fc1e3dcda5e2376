"""The package's life: build, install, upgrade, remove and purge."""

import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.provision import package
from tests.system.shop import HOLD, VAR

REPACK_AS_NEWER = """
set -e
rm -rf /root/newer
dpkg-deb --raw-extract /root/qagent_*_all.deb /root/newer
sed -i '/^Version:/s/$/.1/' /root/newer/DEBIAN/control
echo '# new in this version' >>/root/newer/etc/qagent.ini
dpkg-deb -Znone --build /root/newer /root/newer.deb
"""


@pytest.fixture
def shop(shop):
    yield shop
    shop.release_the_task()
    shop.run("dpkg --force-confdef --install /root/qagent_*_all.deb")


def while_a_task_runs(shop, command):
    """Run a command that stops the agent, and see that it waits for the task."""
    worker = shop.hold_a_task()
    with ThreadPoolExecutor() as background:
        running = background.submit(shop.run, command)
        try:
            shop.wait_for(
                lambda: running.done() or shop.unit("ActiveState") == "deactivating",
                "the agent drain",
                timeout=600,  # an emulated dpkg takes over three minutes to get there
            )
            assert not running.done()
        finally:
            shop.release_the_task()
        running.result()
    assert shop.read("finished").strip() == worker


@pytest.mark.usefixtures("machine")
def test_lintian_finds_no_error_or_warning():
    argv = ["lintian", "--allow-root", "--fail-on", "error,warning", package.build()]
    lintian = subprocess.run(argv, capture_output=True, text=True)
    assert lintian.returncode == 0, lintian.stdout + lintian.stderr


@pytest.mark.parametrize("unit", ["qagent.service", "qagent.timer"])
def test_an_upgrade_that_must_restart_keeps_edits_lets_tasks_finish_and_runs_as_before(shop, unit):
    host = shop.machine.host
    # With another file, and no `socket` in it, commands do not find the service's agent.
    shop.run(f"ln -s /etc/qagent.ini {VAR}/other.ini")
    shop.override_unit("ExecStart=", f"ExecStart=/usr/bin/qagent run -c {VAR}/other.ini")
    shop.machine.run("cat >>/etc/qagent.ini", input=HOLD)
    edited = host.file("/etc/qagent.ini").content
    old_version = host.package("qagent").version
    shop.run(REPACK_AS_NEWER)
    shop.run(f"systemctl enable --now {unit}")

    # The shipped file has changed too, so dpkg would ask; this takes its default answer.
    while_a_task_runs(shop, "dpkg --force-confdef --install /root/newer.deb")

    assert host.package("qagent").version == f"{old_version}.1"
    file = host.file("/etc/qagent.ini")
    assert (file.content, file.group, file.mode) == (edited, "qagent", 0o640)
    assert host.service(unit).is_enabled
    shop.run("rm /srv/shop/var/release")
    shop.hold_a_task()
    environment = shop.run(f"cat /proc/{shop.unit('MainPID')}/environ")
    assert ("TRIGGER_UNIT=" in environment) == (unit == "qagent.timer")


def test_remove_keeps_the_configuration_purge_leaves_nothing_and_install_starts_nothing(shop):
    host = shop.machine.host
    shop.machine.run("cat >>/etc/qagent.ini", input=HOLD)
    shop.run("systemctl enable --now qagent.timer")

    while_a_task_runs(shop, "dpkg --remove qagent")
    assert not host.file("/usr/bin/qagent").exists
    assert host.file("/etc/qagent.ini").contains("task:hold")
    assert host.file("/var/lib/qagent").is_directory
    assert host.run("pgrep --uid qagent").rc == 1

    shop.run("dpkg --purge qagent")
    assert shop.run("find /etc /usr /var /run -xdev -iname '*qagent*' ! -path '*/rabbitmq/*'") == ""
    assert "qagent" not in shop.run("cat /var/lib/dpkg/statoverride; systemctl list-units --all")

    shop.run("dpkg --install /root/qagent_*_all.deb")
    for unit in ("qagent.service", "qagent.timer"):
        assert not host.service(unit).is_enabled
        assert not host.service(unit).is_running
