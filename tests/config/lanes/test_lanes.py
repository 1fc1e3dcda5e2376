"""What a lane runs and watches."""

import os
import pwd
import signal

import pytest

from qagent.config.checks import privileges
from qagent.config.settings.sources import Spool
from tests.config.support import CONSUMER, TASK


@pytest.mark.parametrize(
    ("command", "argv"),
    [
        (
            r"""w -n a@%h --job 'App\Jobs\X' --opt '{"k":1}' sh -c 'a ; b # c'""",
            [
                "w",
                "-n",
                "a@%h",
                "--job",
                r"App\Jobs\X",
                "--opt",
                '{"k":1}',
                "sh",
                "-c",
                "a ; b # c",
            ],
        ),
        (r"w App\Jobs\Mail a\ b", ["w", r"App\Jobs\Mail", "a b"]),
        (r'w "" "a\"b" $HOME ~ * %(x)s', ["w", "", 'a"b', "$HOME", "~", "*", "%(x)s"]),
        ("w {other} {} {queue}.{batch_size}", ["w", "{other}", "{}", "q.1"]),
        ("sh -c 'a\n  # b\n  c'", ["sh", "-c", "a\n# b\nc"]),
        ("w\n  --a=1\n  # --b=2\n  c=3", ["w", "--a=1", "c=3"]),
    ],
)
def test_a_command_gives_exactly_its_words(files, command, argv):
    assert files.lane(TASK.replace("true", command)).launch.argv() == argv


def test_a_program_with_a_space_in_its_path_may_be_quoted(files):
    program = files.write("my app/run", "")
    assert files.lane(TASK.replace("true", f'"{program}"')).launch.argv() == [str(program)]


def test_a_filled_in_value_stays_one_argument_and_is_not_filled_again(files):
    lane = files.lane("""
        [store:DE]
        vhost = a b
        [consumer:c]
        queues = "z, 1", {store} $(x)
        command = w {queues} --all={queues} {vhost} {store} {slot}
    """)
    assert lane.launch.argv(3) == [
        *("w", "z, 1", "{store} $(x)", "--all=z, 1,{store} $(x)", "a b", "DE", "3")
    ]
    assert (lane.name, [queue.name for queue in lane.queues]) == ("DE/c", ["z, 1", "{store} $(x)"])


@pytest.mark.parametrize(
    ("keys", "least", "most"),
    [
        ("", 1, 1),
        ("processes = 3", 3, 3),
        ("processes = 0", 0, 0),
        ("max = 4", 0, 4),
        ("min = 2", 2, None),
        ("min = 1\nmax = 4", 1, 4),
    ],
)
def test_a_consumers_bounds(files, keys, least, most):
    lane = files.lane(CONSUMER + keys)
    assert (lane.type, lane.least, lane.most) == ("consumer", least, most)


def test_a_task_has_no_minimum_and_a_fixed_consumer_needs_no_queue(files):
    lane = files.lane(TASK + "max = 2")
    assert (lane.type, lane.least, lane.most) == ("task", 0, 2)
    assert files.lane("[consumer:c]\ncommand = true").queues == ()


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        *(("timeout", text, 90) for text in ("90", "90s", "1.5m", "90000ms", "0.025h")),
        *(("timeout", text, None) for text in ("0", "none")),
        *(("memory", text, 2 << 30) for text in ("2G", "2GiB", "2 GB", "2048", "2048MB")),
        ("memory_limit", "0", None),
        ("stop_signal", "sigquit", signal.SIGQUIT),
        ("success_codes", "0, 12", (0, 12)),
    ],
)
def test_values(files, key, text, value):
    assert getattr(files.lane(f"{TASK}{key} = {text}").settings, key) == value


@pytest.mark.parametrize(
    ("text", "host"),
    [("9100", ("127.0.0.1", 9100)), ("[::]:1", ("::", 1)), ("off", None), ("", None)],
)
def test_a_bare_port_is_loopback(files, text, host):
    assert files.load(f"[http]\nlisten = {text}").http.listen == host


def test_the_sections_variables_win_over_the_stores_and_the_files(files):
    files.write("DE.env", "A=file\nB=file\nC={store}\n")
    lane = files.lane(
        "[store:DE]\nenv = A=store\n  B=store\n"
        + TASK
        + "env_file = {store}.env\nenv =\n  A={store} # kept\n  USER=x\n"
    )
    env = lane.launch.environment(2)
    assert [env[name] for name in ("A", "B", "C", "USER")] == ["DE # kept", "store", "{store}", "x"]
    assert (env["QAGENT_QUEUE"], env["QAGENT_SLOT"]) == ("q", "2")


def test_stores_are_chosen_by_name_or_region(files):
    stores = "".join(
        f"[store:{name}]\nvhost = {name}\nregion = {region}\n"
        for name, region in (("DE", "EU"), ("US", "NA"), ("AT", "EU"), ("JP", "AP"))
    )
    config = files.load(stores + TASK + "stores = EU, JP")
    assert (list(config.lanes), config.default_store) == (["DE/q", "AT/q", "JP/q"], "DE")


def test_drop_ins_override_single_keys_and_paths_start_at_their_file(files):
    files.write("qagent.ini.d/20.ini", "[agent]\npool_size = 3\nshare =\n[task:t]\nspool = here")
    files.write("qagent.ini.d/10.ini", "[agent]\npool_size = 2\nmax_wait = 1")
    files.write("qagent.ini.d/30.ini.dpkg-old", "junk")
    config = files.load("[agent]\nshare = ordered\n" + TASK + "source = directory")
    assert (config.agent.pool_size, config.agent.share, config.agent.max_wait) == (3, "weighted", 1)
    assert config.lanes["q"].queues[0].origin == Spool(f"{files.path}.d/here")
    files.write("qagent.ini.d/40.ini", "\n[agent]\nnope = 1")
    assert files.errors("")[-1].startswith("qagent.ini.d/40.ini:3: ")


def test_sprykers_variables_override_the_file_in_their_own_units(files):
    environ = {
        "RESOURCE_AWARE_QUEUE_WORKER_ENABLED": "false",
        "QUEUE_WORKER_MAX_PROCESSES": "7",
        "QUEUE_WORKER_MAX_THRESHOLD_SECONDS": "59",
        "QUEUE_WORKER_INTERVAL_MILLISECONDS": "500",
        "QUEUE_WORKER_FREE_MEMORY_BUFFER": "100",
        "QUEUE_WORKER_MEMORY_READ_PROCESS_TIMEOUT": "2",
    }
    config = files.load("[agent]\npool_size = 2", environ)
    agent, memory = config.agent, config.memory
    assert (agent.pool_size, agent.max_runtime, agent.spawn_interval) == (7, 59, 0.5)
    assert (memory.enabled, memory.free_buffer, memory.read_timeout) == (False, 100 << 20, 2)
    error = files.error("", {"QUEUE_WORKER_MAX_PROCESSES": "x"})
    assert error.startswith("$QUEUE_WORKER_MAX_PROCESSES: ")


def test_another_account_takes_privileges_only_to_run(files, monkeypatch):
    monkeypatch.setattr(privileges, "has", lambda *capabilities: False)
    other = next(entry for entry in pwd.getpwall() if entry.pw_uid != os.geteuid())
    text = f"{TASK}user = {other.pw_name}"
    assert files.lane(text).launch.environment()["HOME"] == other.pw_dir
    assert "AmbientCapabilities" in files.error(text, running=True)


BASE = "[broker]\nport = 1\n[store:A]\nvhost = a\nenv = X=1\n[task:t]\nqueues = q\ncommand = true\n"


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("queues = q", "queues = p, q", True),
        ("[task:t]", "[store:B]\nvhost = b\n# moved down\n[task:t]\nstores = A, B", True),
        ("[broker]", "[agent]\npool_size = 9\n[broker]", True),
        ("command = true", "command = true x", False),
        ("command = true", "command = true\nweight = 2", False),
        ("X=1", "X=2", False),
        ("vhost = a", "vhost = b", False),
        ("port = 1", "port = 1\npassword = other", False),
    ],
)
def test_lanes_are_equal_unless_something_about_them_changed(files, old, new, same):
    before, after = files.load(BASE), files.load(BASE.replace(old, new))
    assert (before.lanes["A/q"] == after.lanes["A/q"]) is same


def test_a_changed_env_file_changes_the_lane(files):
    lanes = []
    for value in "12":
        files.write("app.env", f"A={value}")
        lanes.append(files.lane(TASK + "env_file = app.env"))
    assert lanes[0] != lanes[1]
