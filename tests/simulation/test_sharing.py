"""Consumers and tasks in one pool."""

from tests.simulation.world import Program, World


def pool(slots, max_wait, **lanes):
    """Each lane is its kind and its further keys, and watches the queue of its name."""
    text = f"[agent]\npool_size = {slots}\nmax_wait = {max_wait}\n" + "".join(
        f"[{kind}:{name}]\nqueues = {name}\ncommand = {kind}\n" + "".join(f"{k}\n" for k in keys)
        for name, (kind, *keys) in lanes.items()
    )
    return World(text, task=Program(), consumer=Program(consumer=True, reports=True))


def test_tasks_that_hold_the_whole_pool_do_not_starve_a_consumer():
    with pool(3, "5s", report=("task", "priority = 1"), mail=("consumer", "max = 3")) as world:
        world.send("report", 2000, seconds=1)
        world.run(10)
        assert world.drain(world.send("mail", 10)) < 10
        world.run_until(lambda: len(world.processes("report")) == 3, within=120)
        assert world.most_at_once == 3


def test_more_consumers_than_slots_take_turns():
    with pool(1, "5s", **dict.fromkeys("abc", ("consumer", "max = 1"))) as world:
        for name in "abc":
            world.send(name, 1000, seconds=0.5)
        world.run(120)
        assert min(world.done(name) for name in "abc") > 50
        assert world.most_at_once == 1


def test_a_higher_priority_takes_slots_down_to_the_minimum():
    low, high = ("consumer", "min = 2", "max = 5"), ("consumer", "max = 5", "priority = 1")
    with pool(5, "1h", low=low, high=high) as world:
        world.send("low", 3000, seconds=1)
        world.run_until(lambda: world.working("low") == 5)
        world.send("high", 3000, seconds=1)
        world.run_until(lambda: world.working("high") == 3, within=40)
        world.run(120)
        assert world.starts == {"low": 5, "high": 3}


def test_idle_workers_move_at_once_while_a_busy_one_takes_its_time():
    old = ("consumer", "max = 5", "priority = 1", "scale_down_cooldown = 1h")
    with pool(5, "1h", old=old, new=("consumer", "max = 5")) as world:
        (long,) = world.send("old", seconds=200)
        world.drain(world.send("old", 20, seconds=4))
        assert world.working("old") == 5
        world.run(20)
        world.send("new", 5000, seconds=1)
        assert world.run_until(lambda: world.working("new") == 4) < 5
        world.drain([long])
        world.run_until(lambda: world.working("new") == 5, within=30)
        assert world.most_at_once == 5 and not world.cuts
