import shlex

import pytest

from qagent.config.places import DEFAULT_PATH
from qagent.runtime import remedies
from qagent.runtime.control.pausing import pick
from qagent.runtime.own_unit import unit_of
from qagent.runtime.problem import Problem, ProblemKind
from qagent.runtime.remedies import remedy

SERVICE = "0::/system.slice/qagent.service/agent"
USER = "0::/user.slice/user-1000.slice/user@1000.service"
NAMES = ["DE/mail", "a b; $(c) 'd' `e` {f}", "a*", "a?", "[ab]", "--rolling", "a", "ab"]


@pytest.fixture
def run_in(monkeypatch):
    def place(cgroups, **facts):
        facts = {"journal": True, "has_fields": True, "main": True, **facts}
        monkeypatch.setattr(remedies, "own_unit", lambda: unit_of(cgroups, **facts))

    return place


def command(kind, lane=None, path=DEFAULT_PATH):
    return remedy(Problem(kind, "", lane), path).command


@pytest.mark.parametrize("kind", ProblemKind)
@pytest.mark.parametrize("lane", ["mail", None])
def test_every_problem_has_advice_for_this_agent(run_in, kind, lane):
    run_in("0::/system.slice/shop.service")
    advice, line = remedy(Problem(kind, "", lane), "/srv/{my} shop.ini")
    words = shlex.split(line or "")
    assert advice and "`qagent" not in advice
    assert not words or "shop" in words or words[-2:] == ["-c", "/srv/{my} shop.ini"]


@pytest.mark.parametrize("name", NAMES)
def test_a_command_is_for_its_lane_and_no_other(run_in, name):
    run_in(SERVICE)
    log = shlex.split(command(ProblemKind.FAILING, name))
    assert log == ["journalctl", "-u", "qagent", f"QAGENT_LANE={name}"]
    *restart, pattern = shlex.split(command(ProblemKind.STUCK, name))
    assert restart == ["qagent", "restart", "--kill-after", "1m"] and pattern[0] != "-"
    assert pick([pattern], {each: each for each in NAMES}) == [name]


def test_a_name_that_cannot_be_pasted_gets_no_command():
    assert command(ProblemKind.PAUSED, "a\nb") is None


@pytest.mark.parametrize(
    ("cgroups", "facts", "log", "restart"),
    [
        (SERVICE, {"has_fields": False}, "-u qagent -p warning", "restart qagent"),
        (SERVICE, {"journal": False}, None, "restart qagent"),
        ("0::/system.slice/cron.service", {"main": False}, "-u cron QAGENT_LANE=a", None),
        ("1:name=systemd:/system.slice/b.service\n0::/", {}, "-u b QAGENT_LANE=a", "restart b"),
        ("9:name=systemd:/\n0::/system.slice/b.service", {}, "-u b QAGENT_LANE=a", "restart b"),
        (f"{USER}/app.slice/b.service", {}, "--user -u b QAGENT_LANE=a", "--user restart b"),
        (f"{USER}/app.slice/terminal.scope", {}, None, None),
        ("0::/", {}, None, None),
    ],
)
def test_systemd_is_asked_only_about_the_agents_own_unit(run_in, cgroups, facts, log, restart):
    run_in(cgroups, **facts)
    assert command(ProblemKind.FAILING, "a") == (log and f"journalctl {log}")
    assert command(ProblemKind.NEEDS_RESTART) == (restart and f"systemctl {restart}")
