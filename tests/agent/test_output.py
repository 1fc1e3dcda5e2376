"""Forwarding what workers print."""

import json
import os
import subprocess

import psutil

MIB = 1 << 20


def run_one(agent, body, **keys):
    # A worker that is slow to take its message would otherwise get company.
    agent.configure(agent.task("a", f"{body}\ntake", max=1, **keys)).fill("a", 1)
    return agent.start("--until-idle").wait().log


def test_200_megabytes_without_a_newline_pass_in_flat_memory_and_the_last_line_is_kept(agent):
    body = r"""
        trap 'echo "last words"; exit 0' TERM
        take; await go
        head -c 100M /dev/zero; head -c 100M /dev/zero | tr '\0' '\377'
        touch flooded; await never
    """
    section = agent.task("a", body).replace("[task:", "[consumer:")
    agent.configure(section).fill("a", 1)
    agent.start().wait_for(lambda: agent.records("take"))
    process = psutil.Process(agent.process.pid)
    before = process.memory_info().rss
    agent.touch("go")
    agent.wait_for(lambda: (agent.directory / "flooded").exists())
    assert process.memory_info().rss - before < 20 * MIB  # a tenth of what went through
    agent.stop()
    log = (agent.directory / "log").read_bytes()
    assert len(log) < MIB
    assert b"\0" not in log
    assert "the middle of a line of 200M" in log.decode()
    assert b"last words\n" in log


def test_lines_are_prefixed_and_cannot_drive_a_terminal(agent):
    log = run_one(agent, r"printf '\033[31mred\033[0m\r\n\033]0;title\007\nback\rover\nno end'")
    lines = [line for line in log.split("\n") if line.startswith("[worker 1 a] ")]
    assert [line[13:] for line in lines] == ["red", r"\x1b]0;title\x07", r"back\rover", "no end"]


def test_json_lines_stay_json_and_name_their_worker(agent):
    records = ['{"message":"é","extra":[]}', '{"extra":{"k":1}}', '{"m":"\\u202e"}', '{"cut":']
    (agent.directory / "lines").write_text("\n".join(records) + "\n")
    log = run_one(agent, "cat lines")
    extra = {"worker_id": 1, "consumer": "a"}
    assert [json.loads(line) for line in log.split("\n") if line.startswith("{")] == [
        {"message": "é", "extra": extra},
        {"extra": {"k": 1, **extra}},
        {"m": "\u202e", "extra": extra},
    ]
    assert "\u202e" not in log
    assert '[worker 1 a] {"cut":' in log


def test_secrets_are_hidden_in_output_and_in_the_failure_entry(agent):
    body = r"""
        echo "plain $DB_PASSWORD"; echo '{"m":"hunter\/2'"'"'Zq81"}'
        echo amqp://shop:other-Zq81@host/
        head -c 16378 /dev/zero | tr '\0' x; printf %s "$DB_PASSWORD"; head -c 40000 /dev/zero
        take; exit 1
    """
    command = f"""{agent.worker(body)} "--password=hunter/2'Zq81" """
    agent.configure(agent.task("a", command=command, env="DB_PASSWORD=hunter/2'Zq81"))
    agent.fill("a", 1)
    log = agent.start("--until-idle", "-vvv").wait().log
    assert "plain ***" in log and "--password=***" in log
    assert "Zq81" not in log and "hunter" not in log


def test_no_line_is_lost_or_reordered(agent):
    log = run_one(agent, "seq 1 200000")
    numbers = [line[13:] for line in log.splitlines() if line.startswith("[worker")]
    assert numbers == [str(number) for number in range(1, 200_001)]


def test_a_log_that_nobody_reads_stops_neither_quiet_lanes_nor_the_exit(agent):
    loud = agent.task("loud", "take; exec yes").replace("[task:", "[consumer:")
    agent.configure(loud + agent.task("quiet")).fill("loud", 1)
    unread, inlet = os.pipe()
    agent.start(stderr=inlet)
    os.close(inlet)
    agent.wait_for(lambda: agent.records("take"))
    agent.fill("quiet", 20)
    agent.wait_for(lambda: agent.depth("quiet") == 0)
    agent.stop()
    os.close(unread)
    assert agent.summary["queues"]["quiet"] >= 20


def test_a_log_whose_reader_has_gone_does_not_stop_the_work(agent):
    agent.configure(agent.task("a", "echo hello; take; true")).fill("a", 10)
    agent.start("--until-idle", "-v", stderr=subprocess.PIPE).process.stderr.close()
    agent.wait()
    assert agent.depth("a") == 0


def test_three_vs_show_each_cycles_memory_and_timing(agent):
    agent.configure(agent.task("a"), memory="free_buffer = 1M").fill("a", 1)
    agent.start("--until-idle", "-vvv").wait()
    cycles = [line for line in agent.log.splitlines() if " cycle " in line]
    assert len(cycles) == agent.summary["cycles"]["total"]
    assert all(" free, " in line and " took " in line for line in cycles)
