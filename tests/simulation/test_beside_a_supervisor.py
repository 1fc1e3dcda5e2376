"""With a file like the one that `init` writes, jobs wait and get done as under a supervisor."""

import pytest

from tests.simulation.world import PlainSupervisor, Program, World

# What the agent has to go by: the counts of Redis and SQL, RabbitMQ's depth, or events.
EVIDENCE = ("counts", "depth", "events")
any_evidence = pytest.mark.parametrize("evidence", EVIDENCE)
sure_evidence = pytest.mark.parametrize("evidence", ["counts", "events"])


def shop(lanes, slots, evidence="counts", runner=None, agent="", keys="", own=(), **traits):
    """A lane is named after its queue, and so is its program. `own` has keys by lane."""
    text = f"[agent]\npool_size = {slots}\n{agent}\n" + "".join(
        f"[consumer:{name}]\nqueues = {name}\ncommand = {name}\nmin = 0\nmax = 4\n"
        f"stop_timeout = 90s\n{keys}\n{dict(own).get(name, '')}\n"
        for name in lanes
    )
    traits = {"boot": 0.3, "sleep": 1, "reports": evidence == "events"} | traits
    world = World(text, runner, **{name: Program(consumer=True, **traits) for name in lanes})
    world.broker.counts = evidence == "counts"
    return world


def names(number):
    return [f"q{n}" for n in range(number)]


def waits(jobs):
    return sorted(job.taken - job.sent for job in jobs)


@any_evidence
@pytest.mark.parametrize("keys", ["", "batch_size = 5"])
def test_a_short_job_does_not_wait_for_a_long_one(evidence, keys):
    with shop(["a"], 4, evidence, keys=keys) as world:
        world.send("a", seconds=30)
        world.run(5)
        short = world.send("a")
        world.run(40)
        assert waits(short)[0] < 3
        assert world.starts["a"] == 2
        assert not world.said("no progress")


@sure_evidence
@pytest.mark.parametrize("keys", ["", "repeat_stop = yes", "scale_down_cooldown = 1s"])
def test_a_lone_long_job_is_not_signalled_and_its_worker_goes_afterwards(evidence, keys):
    with shop(["a"], 4, evidence, keys=keys) as world:
        (job,) = world.send("a", seconds=400)
        world.drain([job])
        assert not job.signalled
        assert world.run_until(lambda: not world.processes("a")) < 15


@pytest.mark.parametrize("keys", ["", "scale_down_cooldown = 3s"])
def test_a_job_that_arrives_just_before_a_scale_down_is_not_signalled(keys):
    def play(second_job_at):
        with shop(["a"], 4, keys=keys, sleep=None) as world:
            world.drain(world.send("a"))
            (worker,) = world.processes("a")
            world.after(second_job_at - world.now, lambda: world.send("a", seconds=5))
            world.run(70)
            return worker.stopped_at, world.jobs[-1]

    stopped_at, _ = play(second_job_at=100)
    _, job = play(second_job_at=stopped_at - 0.01)  # an answer takes up to 7 ms
    assert job.done and not job.signalled


def test_of_workers_that_the_counts_cannot_tell_apart_none_is_signalled():
    with shop(["a"], 4) as world:
        world.send("a", 7, seconds=3)
        (long,) = world.send("a", seconds=400)
        world.drain([long])
        assert world.most_at_once == 4 and not long.signalled
        assert world.run_until(lambda: not world.processes("a")) < 15


def test_a_restart_signals_a_job_once_even_with_repeat_stop():
    with shop(["a"], 4, keys="repeat_stop = yes") as world:
        (job,) = world.send("a", seconds=60)
        world.run(10)
        world.command("restart")
        world.drain([job])
        assert job.signalled == 1


def test_what_other_hosts_hold_keeps_no_worker_here():
    with shop(["a"], 4) as world:
        world.broker.queue("a").in_hand = 3
        world.run(5)
        assert not world.starts
        world.drain(world.send("a"))
        assert world.run_until(lambda: not world.processes("a")) < 120


@pytest.mark.parametrize(("boot", "least", "most"), [(0.2, 10, 12), (2, 36, 48), (20, 120, 122)])
def test_an_idle_worker_stays_in_proportion_to_its_boot(boot, least, most):
    with shop(["a"], 1, boot=boot) as world:
        world.drain(world.send("a", seconds=1))
        assert least - 1 < world.run_until(lambda: not world.processes("a")) < most


@any_evidence
@pytest.mark.parametrize(
    ("lanes", "slots", "boot", "agent"),
    [
        (8, 3, 3, "max_wait = 2s"),
        # Beside such boots, more readings would only make the test slow.
        (12, 5, 11, "poll_interval = 1s"),
        (6, 2, 40, "max_wait = 2s\npoll_interval = 1s"),
    ],
)
def test_more_busy_lanes_than_slots_take_turns_that_are_mostly_work(
    evidence, lanes, slots, boot, agent
):
    with shop(names(lanes), slots, evidence, agent=agent, boot=boot) as world:
        seconds = 60 * boot
        for name in names(lanes):
            world.send(name, seconds, seconds=1)
        world.run(seconds)
        assert world.done() >= 0.7 * slots * seconds
        assert min(map(world.done, names(lanes))) > 3 * boot
        assert not world.cuts


def test_lanes_that_take_turns_still_work_after_a_deploy_has_slowed_their_boot():
    with shop(names(6), 2) as world:
        for name in names(6):
            world.send(name, 500, seconds=1)
        world.run(60)
        for name in names(6):
            world.change(name, boot=15)
        before = world.done()
        world.run(600)
        assert world.done() - before > 0.7 * 2 * 600


@pytest.mark.parametrize(("evidence", "bound"), [("counts", 1.2), ("events", 1.2), ("depth", 2)])
@pytest.mark.parametrize("agent", ["", "spare_slots = 1"])
def test_a_trickle_on_more_lanes_than_slots_waits_about_a_poll_and_a_boot(evidence, bound, agent):
    with shop(names(12), 5, evidence, agent=agent) as world:
        for name in names(12):
            world.stream(name, 0.1, 300, seconds=0.1)
        world.run(310)
        waited = waits(world.jobs)
        assert waited[int(0.95 * len(waited))] < bound
        assert not any(job.signalled for job in world.jobs) or evidence == "depth"


@any_evidence
@pytest.mark.parametrize("others", [4, 11])
def test_priority_gives_a_consumer_about_half_of_the_pool(evidence, others):
    lanes = [*names(others), "first"]
    with shop(lanes, 5, evidence, own={"first": "priority = 10"}) as world:
        for name in lanes:
            world.send(name, 1500, seconds=1)
            world.run(0.5)
        world.run(300)
        assert 0.45 < world.done("first") / world.done() < 0.7
        assert min(map(world.done, lanes)) > 15


@any_evidence
def test_an_application_in_maintenance_mode_keeps_one_slot(evidence):
    def jobs_of_the_other(runner):
        with shop(["down", "up"], 5, evidence, runner) as world:
            world.change("down", hung=True)
            world.send("down", 5000)
            world.run(10)
            world.send("up", 2000, seconds=1)
            world.run(290)
            if not runner:
                assert len(world.processes("down")) == 1
                assert world.status("down")["waiting_for"] == "stuck"
                assert world.status()["state"] == "degraded" or evidence == "depth"
                done = world.done("up")
                world.change("down", hung=False)
                world.run_until(lambda: world.working("down") > 1, within=30)
                return done
            return world.done("up")

    assert jobs_of_the_other(None) > jobs_of_the_other(PlainSupervisor(down=2, up=3))


@sure_evidence
def test_a_lone_worker_that_hangs_while_idle_is_replaced(evidence):
    with shop(["a"], 4, evidence, keys="scale_down_cooldown = 1h") as world:
        world.drain(world.send("a"))
        world.change("a", hung=True, on_stop="ignore")
        world.programs["a"] = Program(consumer=True, reports=evidence == "events")
        assert world.drain(world.send("a")) < 65


@sure_evidence
def test_idle_workers_that_ignore_their_signal_are_killed_at_stop_timeout(evidence):
    with shop(["a", "b"], 4, evidence, sleep=None, deaf_when_idle=True) as world:
        world.drain(world.send("a", 20, seconds=1))
        assert len(world.processes("a")) == 4
        world.drain(other := world.send("b"))
        assert waits(other)[0] < 90
        world.run(300)
        assert not world.kernel.processes and not world.cuts
        assert world.status("a")["cut_short"] == world.status()["pool"]["failed"] == 0
        assert world.status()["state"] == "running"


@pytest.mark.parametrize("before", [-0.05, 0.001, 0.05, 0.2])
def test_a_job_that_slips_in_before_that_kill_is_not_cut_short(before):
    with shop(["a"], 1, sleep=None, deaf_when_idle=True) as world:
        world.drain(world.send("a"))
        (worker,) = world.processes("a")
        world.run_until(lambda: worker.stopped_at)
        world.run(worker.stopped_at + 89 - before - world.now)
        world.drain(world.send("a", seconds=20))
        assert not world.cuts


def test_after_a_reload_to_another_queue_its_counts_do_not_prove_an_old_worker_idle():
    with shop(["a"], 4) as world:
        (job,) = world.send("a", seconds=200)
        world.run(5)
        text = (world.directory / "qagent.ini").read_text()
        world.configure(text.replace("queues = a", "queues = b"))
        world.command("reload")
        world.drain([*world.send("b"), job])
        assert not world.cuts


def test_without_counts_or_events_a_worker_that_ignores_its_signal_is_only_reported():
    with shop(["a"], 1, "depth", sleep=None, deaf_when_idle=True) as world:
        world.drain(world.send("a"))
        world.run(300)
        assert world.processes("a")
        assert "still draining" in world.status()["problems"][0]


@any_evidence
def test_long_jobs_that_fill_the_pool_leave_the_spare_slot_to_a_mail(evidence):
    with shop(["a", "b", "mail"], 8, evidence, agent="spare_slots = 1") as world:
        long = world.send("a", 4, seconds=70) + world.send("b", 4, seconds=70)
        world.run(8)
        assert len(world.kernel.processes) == 7
        mails = []
        for gap in (3, 30, 3):
            mails += world.send("mail")
            world.run(gap)
        assert waits(mails)[-1] < 2
        world.drain(long)
        assert not any(job.signalled for job in long) or evidence == "depth"


def test_no_slot_is_spare_while_every_lane_has_a_worker():
    with shop(["a", "b"], 8, agent="spare_slots = 1") as world:
        world.send("a", 100, seconds=1)
        world.send("b", 100, seconds=1)
        world.run(4)
        assert len(world.kernel.processes) == 8


def test_a_bug_in_the_planner_ends_the_run_with_a_drain(monkeypatch):
    with shop(["a"], 4) as world:
        (job,) = world.send("a", seconds=60)
        world.run(5)
        told = []
        world.fail = told.append
        monkeypatch.setattr("qagent.agent.plan", lambda *_: 1 / 0)
        world.run(60)
        assert job.done and not world.cuts
        assert world.runner.exit_codes == [1]
        assert len(told) == 1 and "ZeroDivisionError" in told[0]
