"""`qagent logs`, on the real journal."""

import re

from tests.system.shop import VAR

SPEAKERS = """
[store:DE]
[store:AT]
[consumer:mail]
command = sh -c 'echo "pid $$ begins"; echo "pid $$ goes on" >&2; exec sleep 600'
memory = 10M
"""


def logs(shop, arguments):
    return shop.run(f"journalctl --sync; qagent logs --since={shop.began} {arguments}")


def speakers(text):
    return set(re.findall(r"pid (\d+) ", text))


def test_it_shows_a_lane_or_one_worker_of_many_runs_and_who_gave_an_order(shop):
    shop.configure(SPEAKERS)
    for runs in (1, 2):
        shop.run("systemctl restart qagent")
        shop.wait_for(lambda: shop.log().count("goes on") == 2 * runs, "both workers")  # noqa: B023

    released = shop.entries("QAGENT_WORKER_ID=1")
    first, second = dict.fromkeys(entry["QAGENT_WORKER"] for entry in released)
    old, new = logs(shop, f"--worker {first}"), logs(shop, "--worker 1")
    for name, text in ((first, old), (second, new)):
        assert [line.split()[2] for line in text.splitlines()] == [name, name]
        assert speakers(text) == speakers(shop.log(f"QAGENT_WORKER={name}"))
    assert len(speakers(old)) == len(speakers(new)) == 1 and speakers(old) != speakers(new)

    assert len(speakers(logs(shop, "mail"))) == 4
    assert set(re.findall(r"\w+/mail", logs(shop, "'AT/*'"))) == {"AT/mail"}
    assert 'did you mean "mail"' in shop.machine.run("qagent logs mial", check=False).stderr

    shop.run(f"systemd-run -u follower -p StandardOutput=file:{VAR}/new qagent logs -f DE/mail")
    try:
        shop.wait_for(lambda: speakers(old + new) & speakers(shop.read("new")), "earlier entries")
        before = speakers(logs(shop, "mail"))
        shop.run("runuser -u qagent -- qagent restart DE/mail")
        shop.wait_for(
            lambda: (
                (now := speakers(logs(shop, "mail")) - before) and now <= speakers(shop.read("new"))
            ),
            "the new worker",
        )
    finally:
        shop.run("systemctl stop follower")
    [order] = shop.entries("QAGENT_ACCOUNT=qagent")
    assert re.fullmatch("order from qagent.*: restart DE/mail", order["MESSAGE"])

    shop.run("systemctl stop qagent")
    assert logs(shop, "--worker 1") == new
    assert order["MESSAGE"] in logs(shop, "")
