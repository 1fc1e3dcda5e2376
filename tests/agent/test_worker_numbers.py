"""`{worker_number}` and QAGENT_WORKER_NUMBER are a dead consumer's, or the lowest that is free."""

import os
import signal

from tests.support import control

NOTE = 'echo "$1 $2 $QAGENT_WORKER_NUMBER $$" >> numbers'


def numbers(agent, lane, count):
    """(number, pid) of the lane's workers, once that many have started, the oldest first."""

    def started():
        rows = [line.split() for line in agent.read("numbers").splitlines()]
        return [row[1:] for row in rows if row[0] == lane]

    agent.wait_for(lambda: len(started()) >= count, f"{count} starts in {lane}")
    assert all(word == f"name-{variable}" for word, variable, _ in started())
    return [(int(variable), int(pid)) for _, variable, pid in started()]


def consumers(agent, **sizes):
    script = agent.worker(f"{NOTE}; exec sleep 600")
    return "".join(
        f"[consumer:{lane}]\nprocesses = {size}\ncommand = {script} {lane} name-{{worker_number}}\n"
        for lane, size in sizes.items()
    )


def test_each_lane_counts_from_0_and_a_replacement_inherits_the_number(agent):
    control.start(agent.configure(consumers(agent, a=3, b=2), pool_size=8))
    pids = dict(numbers(agent, "a", 3))
    assert sorted(pids) == [0, 1, 2]
    assert sorted(dict(numbers(agent, "b", 2))) == [0, 1]

    os.kill(pids[1], signal.SIGKILL)
    assert numbers(agent, "a", 4)[3][0] == 1

    control.run(agent, "restart", "--wait")
    assert sorted(number for number, _ in numbers(agent, "a", 7)[4:]) == [0, 1, 2]
    assert sorted(number for number, _ in numbers(agent, "b", 4)[2:]) == [0, 1]


def test_a_task_takes_the_lowest_number_that_is_free(agent):
    script = agent.worker(f'take || exit 0; {NOTE}; await "go-$$"')
    section = agent.task("a", command=f"{script} a name-{{worker_number}}", batch_size=1)
    control.start(agent.configure(section, pool_size=3))
    agent.fill("a", 10)
    pids = dict(numbers(agent, "a", 3))
    assert sorted(pids) == [0, 1, 2]
    for count, number in enumerate((2, 0), 4):
        agent.touch(f"go-{pids[number]}")
        assert numbers(agent, "a", count)[-1][0] == number
