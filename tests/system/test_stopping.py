"""Stopping a wrapped worker that has a cgroup of its own."""

from tests.system.shop import VAR

WORKER = f"""#!/bin/sh
cd {VAR}
trap 'echo signal >> story' TERM
echo $$ > started
until [ -e release ]; do sleep 0.1; done
echo done >> story
"""
WRAPPED = """
[consumer:wrapped]
command = sh -c 'sh -c "setsid env -i /srv/shop/worker.sh; :"; :'
processes = 1
memory = 10M
stop_timeout = {stop_timeout}
"""


def stop_in_a_job(shop, stop_timeout):
    shop.machine.write("/srv/shop/worker.sh", WORKER, mode=0o755)
    shop.configure(WRAPPED.format(stop_timeout=stop_timeout))
    shop.run("systemctl start qagent")
    pid = shop.wait_for(lambda: shop.read("started").strip(), "the worker")
    assert "/qagent.service/workers/worker-" in shop.run(f"cat /proc/{pid}/cgroup")
    shop.run("systemctl stop --no-block qagent")
    shop.wait_for(lambda: shop.read("story"), "the signal")
    return pid


def test_a_wrapped_worker_finishes_its_job(shop):
    stop_in_a_job(shop, "5m")
    shop.release_the_task()
    shop.wait_for(lambda: shop.unit("ActiveState") == "inactive", "the stop")
    assert shop.read("story").split() == ["signal", "done"]
    assert "SIGKILL" not in shop.log()


def test_the_agent_itself_ends_it_at_the_deadline(shop):
    pid = stop_in_a_job(shop, "3s")
    shop.wait_for(lambda: shop.unit("ActiveState") == "inactive", "the stop")
    assert not shop.is_alive(pid)
    assert "gets SIGKILL" in shop.log() and "Killing process" not in shop.log()
