"""The whole agent, with a broker that is down, silent, restarted or refusing."""

import signal
import socket
import sys

from tests.support.agent import is_alive

IMPATIENT = """
import qagent.runtime.lanes.lane
qagent.runtime.lanes.lane.SOURCE_PATIENCE = 2
import qagent.__main__
"""


def configure(agent, broker, command, more="", **settings):
    text = f"[broker]\n{broker}\n[task:work]\nqueues = jobs\ncommand = {command}\n{more}"
    return agent.configure(text, **settings)


def test_a_broker_that_is_down_at_the_start_is_named_once_and_waited_for(
    agent, rabbitmq, relays, vhost, client
):
    client.fill(vhost, {"jobs": 2})
    relay = relays(rabbitmq.port)
    configure(agent, f"url = amqp://{relay.address}/{vhost}", client.taker(agent)).start()
    agent.wait_for_log(f'{relay.address} vhost "{vhost}": connection refused')
    assert not agent.records()
    relay.start()
    agent.wait_for(lambda: len(agent.records("take")) == 2, "both jobs done")
    agent.stop()
    assert agent.log.count("cannot read") == agent.log.count("answers again") == 1


def test_a_restart_of_the_broker_leaves_workers_alone_and_loses_nothing(
    agent, rabbitmq, vhost, client
):
    client.fill(vhost, {"jobs": 6})
    command = client.taker(agent, before="await go")
    configure(agent, f"url = {rabbitmq.url(vhost)}", command, pool_size=2).start()
    agent.wait_for(lambda: len(agent.records("start")) == 2, "a full pool")
    try:
        rabbitmq.stop()
        agent.wait_for_log("connection refused")
    finally:
        rabbitmq.start()
    agent.wait_for_log("answers again")
    assert [is_alive(row[2]) for row in agent.records()] == [True, True]
    agent.touch("go")
    agent.wait_for(lambda: len(agent.records("take")) == 6, "every job done")
    assert agent.stop().summary["workers"]["failed"] == 0


def test_a_changed_password_is_named_and_retried(agent, rabbitmq, relay, vhost, client):
    rabbitmq.add_user(vhost, "first-secret", vhosts=[vhost])
    client.fill(vhost, {"jobs": 1})
    broker = f"url = amqp://{vhost}:first-secret@{relay.address}/{vhost}"
    configure(agent, broker, client.taker(agent)).start()
    agent.wait_for(lambda: agent.records("take"), "the first job done")
    rabbitmq.add_user(vhost, "second-secret")
    relay.cut()
    agent.wait_for(lambda: relay.accepted >= 4, "several attempts")
    client.fill(vhost, {"jobs": 1})
    rabbitmq.add_user(vhost, "first-secret")
    agent.wait_for(lambda: len(agent.records("take")) == 2, "the second job done")
    assert agent.stop().log.count(f'login refused for user "{vhost}"') == 1
    assert "secret" not in agent.log


def test_pings_reaping_and_sigterm_go_on_beside_a_broker_that_says_nothing(agent, relay):
    relay.silent = True
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(agent.directory / "notify"))
        systemd.settimeout(60)
        configure(agent, f"url = amqp://{relay.address}/", "false", agent.task("files"))
        agent.start(env={"NOTIFY_SOCKET": systemd.getsockname(), "WATCHDOG_USEC": "400000"})
        agent.wait_for(lambda: relay.accepted, "a connection")
        agent.fill("files", 3)
        pings = 0
        while "no answer within 5s" not in agent.log:
            pings += b"WATCHDOG=1" in systemd.recv(4096)
            assert pings < 300
        assert pings >= 3
    agent.wait_for(lambda: len(agent.records("take")) == 3, "the files done")
    agent.wait_for(lambda: not any(is_alive(row[2]) for row in agent.records()), "no zombies")
    agent.wait_for(lambda: relay.accepted >= 2, "another attempt")
    agent.stop()


def test_sigterm_does_not_wait_for_a_frozen_brokers_goodbye(agent, rabbitmq, vhost, client):
    client.fill(vhost, {"jobs": 1})
    configure(agent, f"url = {rabbitmq.url(vhost)}", client.taker(agent)).start()
    agent.wait_for(lambda: agent.records("end"), "the job done")
    try:
        rabbitmq.freeze()
        agent.process.send_signal(signal.SIGTERM)
        agent.wait()
    finally:
        rabbitmq.thaw()


def test_the_next_host_takes_over_and_then_the_first_again(agent, rabbitmq, relays, vhost, client):
    dead, first, second = (relays(rabbitmq.port) for _ in range(3))
    first.start(), second.start()
    client.fill(vhost, {"jobs": 0})
    broker = f"hosts = {dead.address}, {first.address}, {second.address}\nvhost = {vhost}"
    configure(agent, broker, client.taker(agent)).start()

    def served_through(relay, jobs):
        agent.wait_for(lambda: relay.connections, "a connection")
        client.fill(vhost, {"jobs": 1})
        agent.wait_for(lambda: len(agent.records("take")) == jobs, "the job done")
        assert first.connections + second.connections == 1

    served_through(first, 1)
    first.close()
    served_through(second, 2)
    first.start(), second.close()
    served_through(first, 3)
    agent.stop()


def test_a_bad_vhost_hides_no_other(agent, rabbitmq, vhosts, client):
    good, closed, doomed = vhosts(), vhosts(), vhosts()
    rabbitmq.add_user(good, "secret", vhosts=[good, doomed])
    client.fill(good, {"jobs": 0}), client.fill(doomed, {"jobs": 1})
    stores = "".join(f"[store:{v}]\nvhost = {v}\n" for v in ("absent", closed, doomed, good))
    broker = f"url = {rabbitmq.url('/', good, 'secret')}"
    configure(agent, broker, client.taker(agent), stores).start()
    agent.wait_for_log("vhost absent not found")
    agent.wait_for_log(f"access to vhost '{closed}' refused")
    agent.wait_for(lambda: agent.records("take"), "the doomed vhost served")
    rabbitmq.delete_vhost(doomed)
    agent.wait_for_log(f'vhost "{doomed}": ')
    client.fill(good, {"jobs": 2})
    agent.wait_for(lambda: len(agent.records("take")) == 3, "the good vhost served")
    assert f'vhost "{good}"' not in agent.stop().log


def test_until_idle_exits_69_when_no_source_answers(agent, relays):
    nobody = relays(0)
    configure(agent, f"url = amqp://{nobody.address}/", "false")
    agent.start("--until-idle", program=(sys.executable, "-c", IMPATIENT)).wait(expect=69)
    assert "connection refused" in agent.log
    assert agent.summary["workers"]["spawned"] == 0
