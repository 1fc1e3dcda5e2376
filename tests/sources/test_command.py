import asyncio
import itertools
import time

import pytest

from qagent.config.model import Launch, Queue
from qagent.config.settings.sources import DepthCommand
from qagent.host.processes.capture import Captured
from qagent.sources.command import parse
from qagent.sources.polling.poller import Sources
from qagent.sources.table import opener
from tests.support.agent import is_alive


@pytest.mark.parametrize(
    "output",
    [
        b"12",
        b"     12\n",
        b"\xef\xbb\xbf12\r\n",
        b"\n12\n\n",
        b"(integer) 12\n",
        b'"12"\n',
        b"12.0",
        b"\x1b[32m12\x1b[0m\n",
    ],
)
def test_a_number_is_read_as_common_tools_print_it(output):
    assert parse(Captured(0, output, b"a warning")) == 12


@pytest.mark.parametrize(
    "output",
    [b"", b"-1", b"1.5", b"1e3", b"nan", b"1 2", b"1\n2", b"error 12", b"\xff\x00", b"9" * 60_000],
    ids=lambda output: repr(output[:10]),
)
def test_anything_else_is_unknown_with_a_short_printable_cause(output):
    cause = parse(Captured(0, output, b"")).cause
    assert cause.startswith("it must print one whole number")
    assert cause.isprintable() and len(cause) < 400


def test_a_number_from_a_failed_command_is_not_believed():
    fault = parse(Captured(3, b"0\n", b"trying\nno database\n"))
    assert fault.cause == "it ended with exit code 3: no database"


def run(capture, names, enough):
    async def main():
        sources = Sources(0.005, opener(capture, None), quiet=True)
        for name in names:
            sources.watch(Queue(DepthCommand(Launch((name,))), name), lambda _: None)
        async with asyncio.timeout(60):
            while not enough():
                await asyncio.sleep(0.01)
        await sources.close()

    asyncio.run(main())


def test_at_most_four_run_at_once_and_each_rests_three_times_as_long_as_it_ran():
    live, peaks, runs = set(), [], {name: [] for name in "abcdef"}

    async def capture(launch, timeout):
        live.add(launch)
        peaks.append(len(live))
        started = time.monotonic()
        await asyncio.sleep(0.03)
        live.remove(launch)
        runs[launch.words[0]].append((started, time.monotonic()))
        return Captured(0, b"1", b"")

    run(capture, runs, lambda: all(len(each) >= 3 for each in runs.values()))
    assert max(peaks) == 4
    for each in runs.values():
        for (started, ended), (again, _) in itertools.pairwise(each):
            assert again - ended >= 3 * (ended - started)


def test_commands_that_keep_hanging_cannot_take_every_turn():
    calls = []

    async def capture(launch, timeout):
        name = launch.words[0]
        calls.append(name)
        if name == "good":
            return Captured(0, b"1", b"")
        if calls.count(name) > 1:
            await asyncio.Event().wait()
        raise TimeoutError

    run(capture, [*"abcdefgh", "good"], lambda: calls.count("good") > 30)
    assert len(calls) - calls.count("good") == 9


def test_the_agent_works_by_a_commands_depth_and_leaves_no_hung_one_behind(agent):
    agent.fill("jobs", 3)
    depth = agent.worker("""
        echo $$ >> "ran-$1"
        case $1 in
            jobs) ls spool/jobs | wc -l ;;
            broken) echo "no database, try $$" >&2; exit 3 ;;
            hung) await never ;;
        esac
    """)
    agent.configure(f"""
        [task:work]
        source = command
        depth_command = {depth} {{queue}}
        queues = hung, broken, jobs
        command = {agent.worker("take || true")}
    """).start()
    agent.wait_for(lambda: len(agent.records("take")) == 3, "three jobs done")
    agent.wait_for(lambda: len(agent.read("ran-broken").split()) >= 2, "a second try")
    agent.wait_for(lambda: agent.read("ran-hung"), "the command that hangs")
    agent.stop()
    assert agent.log.count("exit code 3: no database") == 1
    assert not any(map(is_alive, agent.read("ran-hung").split()))
