"""A worker that dies with a message that no depth shows, as Symfony's does on Redis."""

from tests.simulation.world import Program, World

TEXT = """
[agent]
autoscaler_interval = 1s
[consumer:mail]
queues = mail
command = work
min = 0
max = 3
smoothing_window = 0
scale_down_cooldown = 1s
backoff_base = 30s
healthy_after = 1h
"""


def host():
    return World(TEXT, work=Program(consumer=True, reports=True, boot=5))


def crash_on_a_job(world):
    (job,) = world.send("mail", seconds=600)
    world.run_until(lambda: job.taken)
    world.run(1)
    world.crash("mail")
    world.purge([job])


def test_the_lane_keeps_its_size_until_the_replacement_is_up_and_then_shrinks():
    with host() as world:
        crash_on_a_job(world)
        world.run_until(lambda: world.working("mail"), within=60)
        assert world.run_until(lambda: not world.processes("mail")) < 10
        assert world.starts["mail"] == 2


def test_a_replacement_that_cannot_boot_is_not_tried_for_ever():
    with host() as world:
        crash_on_a_job(world)
        world.change("work", broken=1)
        world.run(600)
        assert world.starts["mail"] == 2


def test_a_worker_that_dies_as_it_drains_holds_no_other():
    with host() as world:
        (job,) = world.send("mail", seconds=600)
        world.run_until(lambda: job.taken)
        world.command("restart")
        world.run(20)
        world.crash("mail", number=1)
        world.purge([job])
        world.run_until(lambda: not world.processes("mail"), within=60)
        world.send("mail")
        world.run(120)
        assert (world.done(), world.processes("mail")) == (1, [])
