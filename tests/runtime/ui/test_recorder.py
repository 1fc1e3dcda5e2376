"""The page's data over hours, in the simulation."""

import asyncio
import json

from qagent.runtime.ui import recorder
from qagent.runtime.ui.data import page_data
from tests.simulation.world import Program, World
from tests.simulation.world.service import Service

# The standing consumer keeps the timer's window open, as `listen` does.
CLOCK = "[agent]\npoll_interval = 5s\n[consumer:clock]\ncommand = tick\nprocesses = 1\n"
MAIL = "[task:mail]\nqueues = mail\ncommand = work\n"


def simulated(text):
    return World(text, Service(timer=True), work=Program(), tick=Program(consumer=True))


class Watched:
    def __init__(self, world):
        world.run(1)
        self.world, self.agent = world, world.runner.agent
        self.recorder = recorder.Recorder(self.agent.pool)
        self.agent.pool.slots.listeners.append(self.recorder)
        self.task = world.loop.create_task(self.recorder.run())

    def making(self):
        return page_data(self.agent.pool, self.agent._commands, self.recorder)

    def data(self):
        return json.loads(self.world.loop.run_until_complete(self.making()))

    def lane(self, name):
        return next(each for each in self.data()["lanes"] if each["name"] == name)


def test_the_history_outlasts_rereads_and_reloads_and_holds_one_hour():
    with simulated(CLOCK + MAIL) as world:
        page = Watched(world)
        world.command("pause", "mail")
        world.send("mail", 7)
        world.run(600)
        world.configure(CLOCK + MAIL + "batch_size = 2\n")
        world.run(120)
        assert page.agent.pool.config.lanes["mail"].settings.batch_size == 2
        world.configure(CLOCK + MAIL + "batch_size = 3\n")
        world.command("reload")
        world.send("mail", 5)
        world.run(60)
        points = page.data()["history"]["points"]
        assert 770 <= points[0][0] <= 785
        assert (points[5][1:3], points[-1][1:3]) == ([7, 1], [12, 1])
        assert all(memory > 0 for *_, memory in points)
        assert 775 <= page.lane("mail")["waited"] <= 781

        world.run(3600)
        points = page.data()["history"]["points"]
        assert 3590 <= points[0][0] <= 3600 and {point[1] for point in points} == {12}
        assert len(page.recorder.points) == 721


def test_a_wait_is_timed_anew_when_its_reason_changes():
    with simulated(CLOCK + MAIL + "max = 1\n") as world:
        page = Watched(world)
        world.command("pause", "mail")
        world.send("mail", 5, seconds=20)
        world.run(100)
        world.command("resume")
        world.run(15)
        lane = page.lane("mail")
        assert lane["waiting_for"] == "max" and 10 <= lane["waited"] <= 15
        world.run(120)
        assert "waited" not in page.lane("mail")


def test_a_failing_lane_is_timed_through_its_retries_and_its_waits_for_a_slot():
    busy = "[task:busy]\nqueues = busy\ncommand = work\n"
    with simulated(CLOCK.replace("\n", "\npool_size = 2\n", 1) + busy + MAIL) as world:
        page, waits = Watched(world), set()
        world.send("mail", fails=True)
        world.run_until(lambda: page.lane("mail")["failing"], step=1)
        world.send("busy", 50, seconds=20)
        for _ in range(40):
            world.run(5)
            waits.add(page.lane("mail").get("waiting_for"))
        assert {"slot", "backoff"} <= waits and page.lane("mail")["waited"] >= 200


def test_the_last_five_failures_outlast_a_reload_and_go_with_their_lane():
    with simulated(CLOCK + MAIL) as world:
        page = Watched(world)
        world.send("mail", seconds=1000)
        for code in range(1, 8):
            world.run_until(lambda: world.working("mail"))
            world.crash("mail", code)
            world.run(0.1)
        world.configure(CLOCK + MAIL + "batch_size = 3\n")
        world.command("reload")
        endings = [each["ending"] for each in page.lane("mail")["failures"]]
        assert endings == [f"exit code {code}" for code in (7, 6, 5, 4, 3)]
        world.configure(CLOCK)
        world.command("reload")
        world.run(5)
        assert page.recorder.failures == {}


def test_the_loop_gets_a_turn_after_every_few_lanes(monkeypatch):
    queues = ", ".join(f"q{number}" for number in range(2000))
    with simulated(f"{CLOCK}[task:many]\nqueues = {queues}\ncommand = work\n") as world:
        page, lanes_in_turn = Watched(world), [0]
        waited = page.recorder.waited

        def counted(*arguments):
            if not lanes_in_turn[-1]:
                asyncio.get_running_loop().call_soon(lanes_in_turn.append, 0)
            lanes_in_turn[-1] += 1
            return waited(*arguments)

        monkeypatch.setattr(page.recorder, "waited", counted)
        assert len(page.data()["lanes"]) == 2001
        world.run(3)
        assert sum(lanes_in_turn) == 2 * 2001 and max(lanes_in_turn) <= 100
