"""`qagent restart --rolling` and `restart_on`. The real command waits, on the world's clock."""

from types import SimpleNamespace

import pytest

from qagent.cli.operating import draining, rolling
from qagent.service.control.protocol import Refused, Request
from qagent.service.systemd.systemctl import Timer
from tests.simulation.world import Program, World
from tests.simulation.world.programs import MIB
from tests.simulation.world.service import Service

OTHER = "[consumer:other]\nqueues = other\ncommand = other\nmin = 0\nmax = 4\n"


def shop(kind="consumer", keys="", names=("mail", "pdf")):
    size = "min = 0\nmax = 4" if kind == "consumer" else ""
    return "".join(
        f"[{kind}:{name}]\nqueues = {name}\ncommand = work\ndirectory = /\n{size}\n{keys}\n"
        for name in names
    )


def release(kind="consumer", **traits):
    return Program(consumer=kind == "consumer", **{"boot": 1, **traits})


def starts(world):
    return world.starts["mail"] + world.starts["pdf"]


@pytest.fixture
def roll(monkeypatch):
    def roll(world, *lanes, timeout=None, no_wait=False):
        def ask(request):
            answer = world.runner.answer
            return answer and world.loop.run_until_complete(answer(request))

        def sleep(seconds):
            assert world.now < 3600, "it hangs"
            world.run(5 * seconds)  # fewer questions cost less

        for module in (draining, rolling):
            monkeypatch.setattr(
                module, "time", SimpleNamespace(sleep=sleep, monotonic=lambda: world.now)
            )
        remote = SimpleNamespace(
            ask=ask, timer=lambda: Timer("qagent.timer", None), socket=str(world.directory / "none")
        )
        request = Request("restart", lanes, rolling=True)
        return rolling.RollingRestart(remote, request, timeout, no_wait).run()

    return roll


@pytest.mark.parametrize("kind", ["consumer", "task"])
@pytest.mark.parametrize("reports", [False, True])
def test_an_idle_application_gets_one_worker_which_then_goes(roll, kind, reports):
    with World(shop(kind), work=release(kind, reports=reports)) as world:
        world.run(5)
        assert roll(world)["proved"]
        assert world.now >= (15 if kind == "consumer" else 5.9)
        world.run(130)
        assert (starts(world), world.kernel.processes) == (1, {})
        assert world.status()["problems"] == []


@pytest.mark.parametrize("kind", ["consumer", "task"])
def test_a_release_that_cannot_boot_fails_and_taking_it_back_clears_that(roll, kind):
    with World(shop(kind), work=release(kind, broken=255)) as world:
        world.run(5)
        with pytest.raises(Refused, match="mail cannot run the new release: exit code 255"):
            roll(world)
        world.run(100)
        assert "mail has no old worker, and new ones fail" in world.status()["problems"][0]
        world.change("work", broken=None)
        world.send("pdf")
        assert roll(world)["proved"]
        assert world.status()["problems"] == []


def test_each_application_is_tried_and_only_those_that_are_named(roll):
    with World(shop() + OTHER, work=release(), other=release(broken=1)) as world:
        world.run(5)
        assert roll(world, "mail", "pdf")["proved"]
        with pytest.raises(Refused, match=r"^other cannot run"):
            roll(world)


@pytest.mark.parametrize("reports", [False, True])
def test_workers_that_boot_and_then_die_in_their_job_cost_one_old_worker(roll, reports):
    with World(shop(), work=release(reports=reports)) as world:
        world.send("mail", 500, seconds=4)
        world.run(30)
        old = set(world.processes("mail"))
        world.programs["work"] = release(reports=reports, job_timeout=3.9)
        with pytest.raises(Refused, match="mail keeps its other workers"):
            roll(world)
        world.run(60)
        assert len(old & set(world.processes("mail"))) == 3


def test_an_idle_worker_that_was_about_to_go_does_not_end_the_proof(roll):
    with World(shop(), work=release()) as world:
        world.send("mail")
        stay = world.run_until(lambda: world.starts["mail"] and not world.processes("mail"))
        world.send("mail")
        world.run(stay - 2)
        assert world.processes("mail")
        world.programs["work"] = release(boot=8, broken=1)
        with pytest.raises(Refused, match="exit code 1"):
            roll(world)


def test_workers_that_exit_cleanly_with_nothing_done_prove_nothing(roll):
    with World(shop(), work=release(boot=2, futile=True)) as world:
        world.run(5)
        with pytest.raises(Refused, match='exit before "healthy_after"'):
            roll(world)


def test_no_wait_returns_at_the_proof_and_the_agent_replaces_the_rest(roll):
    with World(shop(), work=release(reports=True)) as world:
        world.send("mail", 1, seconds=20)
        world.send("mail", 3, seconds=120)
        world.send("mail", 200, seconds=1)
        world.run(30)
        old = set(world.processes("mail"))
        assert roll(world, no_wait=True)["proved"]
        assert world.now < 36 and len(old & set(world.processes("mail"))) == 3
        world.run_until(lambda: not old & set(world.processes("mail")), step=1)
        assert not world.cuts


def test_a_full_pool_makes_room_for_the_trial(roll):
    with World(
        "[agent]\npool_size = 4\n" + shop() + OTHER, work=release(), other=release()
    ) as world:
        world.send("other", 200, seconds=2)
        world.run(30)
        assert roll(world, "mail")["proved"]
        assert not world.cuts


def test_long_jobs_in_every_slot_are_an_error_unless_a_timeout_outlasts_them(roll):
    with World(
        "[agent]\npool_size = 4\n" + shop() + OTHER, work=release(), other=release()
    ) as world:
        world.send("other", 4, seconds=120)
        world.run(20)
        with pytest.raises(Refused, match="all 4 slots of the pool are in use"):
            roll(world, "mail")
        assert world.now < 100
        assert roll(world, "mail", timeout=600)["proved"]


def test_a_trial_that_finds_no_memory_says_so(roll):
    text = shop(keys="memory = 3G") + OTHER
    with World(text, memory=2000 * MIB, work=release(), other=release(memory=1500 * MIB)) as world:
        world.send("other", seconds=1000)
        world.run(20)
        with pytest.raises(Refused, match="proved the release: needs 3G"):
            roll(world, "mail")


def test_a_paused_lane_is_passed_over_and_a_paused_application_is_named(roll):
    with World(shop(), work=release()) as world:
        world.command("pause", "mail")
        assert roll(world)["proved"]
        world.command("pause")
        world.run(5)
        reply = roll(world)
        assert (reply["proved"], dict(world.starts)) == (False, {"pdf": 1})
        assert reply["warnings"] == [
            "nothing has tried the release of /: mail will, once it is resumed"
        ]
        world.change("work", broken=1)
        world.command("resume")
        world.run(5)
        assert "new ones fail" in world.status()["problems"][0]


@pytest.mark.parametrize("broken", [None, 1])
def test_between_two_windows_the_next_one_tries_the_release(roll, broken):
    text = "[agent]\ntimer_runtime = 2s\n" + shop()
    with World(text, Service(timer=True), work=release(broken=broken)) as world:
        world.run_until(lambda: world.runner.exit_codes)
        if broken:
            with pytest.raises(Refused, match="exit code 1"):
                roll(world)
        else:
            assert roll(world)["proved"]
            world.run_until(lambda: len(world.runner.exit_codes) == 3, what="further windows")
            assert starts(world) == 1


def test_a_schedule_is_neither_stopped_nor_waited_for_nor_run_as_a_proof(roll):
    text = shop() + "[schedule:import]\ncron = @yearly\ncommand = import\ndirectory = /\n"
    with World(text, work=release(), **{"import": Program(boot=500)}) as world:
        world.run(5)
        assert "nothing has tried the release of /" in roll(world, "import")["warnings"][0]
        assert not world.starts
        world.command("trigger", "import")
        world.run(1)
        assert roll(world)["proved"]
        [run] = world.processes("import")
        assert (run.stopped_at, world.starts["import"]) == (None, 1)


def test_an_agent_that_stops_before_the_proof_is_an_error(roll):
    with World(shop(), work=release()) as world:
        world.run(5)
        world.after(3, world.runner.stop)
        with pytest.raises(Refused, match="the agent ended before"):
            roll(world)


@pytest.mark.parametrize("change", ["restart", "reload"])
def test_another_order_does_not_pass_for_the_proof(roll, change):
    with World(shop(), work=release(boot=5, broken=1)) as world:
        world.run(5)
        world.configure(shop(keys="env = A=1"))
        world.after(2, lambda: world.loop.create_task(world.runner.answer(Request(change))))
        with pytest.raises(Refused, match="exit code 1"):
            roll(world)


class TestRestartOn:
    @pytest.fixture
    def link(self, tmp_path):
        for name in "12":
            (tmp_path / name).mkdir()
            (tmp_path / name / "env").write_text(f"RELEASE={name}\n")
        (tmp_path / "current").symlink_to("1")
        return tmp_path / "current"

    @staticmethod
    def world(path, keys=""):
        section = "[consumer:{0}]\nqueues = {0}\ncommand = work\nprocesses = 2\n"
        text = f"{section.format('other')}{section.format('mail')}restart_on = {path}\n{keys}"
        return World(text, work=release())

    @staticmethod
    def move(link, target):
        link.unlink()
        link.symlink_to(target)

    @pytest.mark.parametrize("slash", ["", "/"])
    def test_only_a_move_of_the_link_rolls_and_only_its_lane(self, link, slash):
        with self.world(f"{link}{slash}") as world:
            world.run(15)
            (link / "laravel.log").touch()
            world.run(15)
            assert world.starts["mail"] == 2
            self.move(link, "2")
            world.run_until(lambda: world.starts["mail"] == 3, within=10)
            assert world.working("mail") == 1
            world.run(60)
            assert world.starts == {"mail": 4, "other": 2}
            assert len(world.said(f"{link}{slash} changed: restarting 1 lane: mail")) == 1

    def test_a_file_rolls_when_it_appears_or_is_touched_and_not_when_it_goes(self, tmp_path):
        path = tmp_path / "restart.txt"
        with self.world(path) as world:
            for change, total in ((int, 2), (path.touch, 4), (path.touch, 6), (path.unlink, 6)):
                change()
                world.run(40)
                assert world.starts["mail"] == total

    def test_a_broken_release_is_told_though_the_timer_has_no_work(self, link):
        text = "[agent]\ntimer_runtime = 20s\n[notify]\ncommand = tell\n"
        text += shop(keys=f"restart_on = {link}")
        with World(text, Service(timer=True), work=release(broken=1)) as world:
            world.run(15)
            self.move(link, "2")
            world.run_until(lambda: world.notices, within=200, step=1)
            assert "new ones fail" in str(world.notices)

    def test_a_release_that_is_not_there_fails_and_the_way_back_passes(self, link, roll):
        text = f"[consumer:mail]\nqueues = mail\ncommand = work\nmin = 0\ndirectory = {link}\n"
        with World(text, work=release()) as world:
            world.run(5)
            self.move(link, "3")
            with pytest.raises(Refused, match=r"cannot run the new release: .* cannot be found"):
                roll(world)
            self.move(link, "2")
            assert roll(world)["proved"]

    def test_a_deploy_that_also_restarts_replaces_each_worker_once(self, link, roll):
        with self.world(link) as world:
            world.run(15)
            self.move(link, "2")
            roll(world, "mail")
            world.run(30)
            assert world.starts["mail"] == 4

    def test_a_malformed_env_file_keeps_the_old_workers_until_it_is_mended(self, link):
        with self.world(link, f"env_file = {link}/env") as world:
            world.run(15)
            (link.parent / "2/env").write_text("RELEASE='2\n")
            self.move(link, "2")
            world.run(30)
            assert (world.starts["mail"], world.working("mail")) == (2, 2)
            assert len(world.said("mail cannot be restarted yet")) == 1
            (link / "env").write_text("RELEASE=2\n")
            world.run(40)
            workers = world.runner.agent.pool.lanes.by_name["mail"].workers.values()
            assert [each.launch.environment()["RELEASE"] for each in workers] == ["2", "2"]
