"""The log on a stream that belongs to the journal. tests/system has the journal itself."""

import os
import sys

WITHOUT_SYSTEMD_PYTHON = (
    sys.executable,
    "-c",
    "import sys; sys.modules['systemd'] = None; from qagent.cli import main; sys.exit(main())",
)


def run_on_a_journal_stream(agent, body):
    agent.configure(agent.task("a", body)).fill("a", 1)
    agent.touch("log")
    stream = os.stat(agent.directory / "log")
    env = {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"}
    agent.start("--until-idle", program=WITHOUT_SYSTEMD_PYTHON, env=env).wait()
    return agent.log.splitlines()


def test_without_systemd_python_each_entry_is_one_line_with_its_priority(agent):
    lines = run_on_a_journal_stream(agent, "echo '<0>panic'; take || exit 0; exit 3")
    assert {line[:3] for line in lines} == {"<4>", "<6>"}
    assert "<6>[worker 1 a] <0>panic" in lines
    (failure,) = (line for line in lines if line.startswith("<4>"))
    assert "exit code 3" in failure and "stdout: <0>panic" in failure


def test_a_flood_is_cut_and_counted_so_that_the_agents_own_entries_get_through(agent):
    lines = run_on_a_journal_stream(agent, "take && seq 1 300000; true")
    kept = sum(line.startswith("<6>[worker") for line in lines)
    notices = (line.split()[1] for line in lines if line.startswith("<4>dropped"))
    dropped = sum(int(number.replace(",", "")) for number in notices)
    assert kept >= 10_000 and dropped > 0
    assert kept + dropped == 300_000
    assert any("statistics after" in line for line in lines)


def test_a_journal_stream_that_is_not_our_stderr_is_not_used(agent):
    agent.configure(agent.task("a"))
    agent.start("--until-idle", env={"JOURNAL_STREAM": "1:1"}).wait()
    assert "statistics after" in agent.log and "<6>" not in agent.log
