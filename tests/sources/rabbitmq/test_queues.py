"""The whole agent, with queues, vhosts and logins of every sort."""

from collections import Counter
from urllib.parse import quote

import pytest

PASSWORD = "p@:/#%;? $x"


def taken(agent):
    return Counter((row[3], row[4]) for row in agent.records("take"))


def test_a_missing_queue_is_told_once_never_created_and_served_when_it_appears(
    agent, rabbitmq, relay, vhost, client
):
    client.fill(vhost, {"first": 1, "third": 1})
    agent.configure(
        f"""
        [broker]
        url = amqp://{relay.address}/{vhost}
        [task:work]
        queues = first, second, third
        command = {client.taker(agent)}
        """,
        poll_interval="10ms",
    ).start()
    agent.wait_for(lambda: len(relay.declares("second")) >= 20, "many polls")
    agent.wait_for(lambda: taken(agent).total() == 2, "the other two served")
    assert {queue["name"] for queue in rabbitmq.api("GET", "queues", vhost)} == {"first", "third"}
    client.fill(vhost, {"second": 1})
    agent.wait_for(lambda: taken(agent)["-", "second"], "the second served")
    assert agent.stop().log.count("no such queue") == 1
    assert relay.accepted == 1


def test_quorum_and_priority_queues_are_read_passively(agent, relay, vhost, client):
    client.fill(vhost, {"quorum": 2}, {"x-queue-type": "quorum"})
    client.fill(vhost, {"priority": 2}, {"x-max-priority": 5})
    agent.configure(f"""
        [broker]
        url = amqp://{relay.address}/{vhost}
        [task:work]
        queues = quorum, priority
        command = {client.taker(agent)}
    """).start("--until-idle").wait()
    assert taken(agent) == {("-", "quorum"): 2, ("-", "priority"): 2}
    assert set(relay.declares()) == {1}
    assert "cannot read" not in agent.log


def test_a_queue_that_answers_403_is_not_called_missing(agent, rabbitmq, relay, vhost, client):
    client.fill(vhost, {"open": 1, "guarded": 1})
    rabbitmq.add_user(vhost, "secret")
    rabbitmq.set_permissions(vhost, vhost, configure="^open$", write="^$", read="^$")
    # Only RabbitMQ 4.2.6 and later check a passive declare. Every release checks an active one.
    relay.rewrite = lambda frame: frame.replace(b"\x07guarded\x01", b"\x07guarded\x02")
    agent.configure(f"""
        [broker]
        url = amqp://{vhost}:secret@{relay.address}/{vhost}
        [task:work]
        queues = guarded, open
        command = {client.taker(agent)}
    """).start()
    agent.wait_for_log("access refused (403)")
    agent.wait_for(lambda: taken(agent), "the open queue served")
    log = agent.stop().log
    assert "ACCESS_REFUSED" in log and "no such queue" not in log and "missing" not in log
    assert set(agent.starts()) == {"open"}


@pytest.mark.parametrize("form", ["field", "file", "encoded", "wrong", "raw"])
def test_an_awkward_password_works_and_no_part_of_it_is_shown(agent, rabbitmq, vhost, client, form):
    rabbitmq.add_user(vhost, "other" if form == "wrong" else PASSWORD, vhosts=[vhost])
    client.fill(vhost, {"jobs": 1})
    (agent.directory / "secret").write_text(PASSWORD + "\n")
    place = f"{rabbitmq.host}:{rabbitmq.port}/{vhost}"
    login = {
        "file": f"url = amqp://{vhost}@{place}\npassword_file = secret",
        "encoded": f"url = amqp://{vhost}:{quote(PASSWORD, safe='')}@{place}",
        "raw": f"url = amqp://{vhost}:{PASSWORD}@{place}",
    }.get(form, f"url = amqp://{vhost}@{place}\npassword = {PASSWORD}")
    agent.configure(f"[broker]\n{login}\n[task:a]\nqueues = jobs\ncommand = {client.taker(agent)}")
    check = agent.command("check", "--connect")
    agent.start("-vvv")
    if form == "raw":
        assert "percent-encode" in agent.wait(expect=78).log
    elif form == "wrong":
        agent.wait_for_log("login refused")
        agent.stop()
    else:
        agent.wait_for(lambda: taken(agent), "the job done")
        agent.stop()
    assert (check.returncode == 0) == (form not in ("raw", "wrong"))
    shown = agent.log + agent.read("summary.json") + check.stdout + check.stderr
    for part in ("p@", "@:/", "/#%", "%;?", "$x", "p%40", "%24x"):
        assert part not in shown


def test_vhosts_that_look_alike_are_kept_apart_and_decoded_once(agent, rabbitmq, vhost, client):
    names = {"root": "/", "slash": "/shop", "bare": "shop", "escaped": "%2Fshop"}
    depths = {store: depth for depth, store in enumerate(names, 1)}
    made = list(names.values())[1:]
    try:
        for name in made:
            rabbitmq.add_vhost(name)
        command = client.taker(agent)
        for form in ("url", "field"):
            text = f"[task:work]\nqueues = {vhost}\ncommand = {command}\n"
            for store, name in names.items():
                client.fill(name, {vhost: depths[store]})
                url = rabbitmq.url(name) if form == "url" else rabbitmq.url("ignored")
                text += f"[broker:{store}]\nurl = {url}\n[store:{store}]\nbroker = {store}\n"
                text += f"vhost = {name}\n" if form == "field" else ""
            (agent.directory / "records").unlink(missing_ok=True)
            agent.configure(text).start("--until-idle").wait()
            assert taken(agent) == {(store, vhost): depth for store, depth in depths.items()}
    finally:
        client.delete("/", vhost)
        for name in made:
            rabbitmq.delete_vhost(name)
