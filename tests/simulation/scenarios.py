"""A host, its load and its trouble, all made from one seed."""

import random

from tests.simulation.world import MIB, Program, World

TROUBLE_TIME = 90


def play(seed):
    """Raises AssertionError, with the seed and a timeline. Returns the world as it ended."""
    chance = random.Random(seed)
    pool_size = chance.randint(3, 8)
    sections, programs = [f"[agent]\npool_size = {pool_size}"], {}
    for name in "abcd"[: chance.randint(1, 4)]:
        consumer = chance.random() < 0.5
        sections.append(
            f"[{'consumer' if consumer else 'task'}:{name}]\nqueues = {name}\ncommand = {name}\n"
            f"max = {chance.randint(1, 5)}\npriority = {chance.randint(0, 1)}"
        )
        programs[name] = Program(
            boot=chance.uniform(0.05, 2),
            consumer=consumer,
            memory=chance.randint(10, 200) * MIB,
            reports=chance.random() < 0.5,
            acks_early=chance.random() < 0.5,
        )
    with World("\n".join(sections), seed=seed, **programs) as world:
        world.broker.latency = (0.0003, chance.choice([0.003, 0.2]))
        for name in programs:
            world.send(name, chance.choice([0, 5, 40]), seconds=chance.uniform(0.1, 3))
            world.stream(
                name, chance.uniform(0.02, 1), TROUBLE_TIME, seconds=chance.uniform(0.1, 1)
            )
            world.after(chance.uniform(0, TROUBLE_TIME), world.crash, name)
        outage = chance.uniform(0, TROUBLE_TIME - 20)
        world.after(outage, world.broker.set_down, True)
        world.after(outage + chance.uniform(1, 20), world.broker.set_down, False)
        world.run(TROUBLE_TIME)
        world.run_until(lambda: all(job.done or job.lost for job in world.jobs), within=1200)
        assert world.most_at_once <= pool_size, "the pool was exceeded"
        assert not any(job.lost for job in world.jobs), "a message was lost"
    return world
