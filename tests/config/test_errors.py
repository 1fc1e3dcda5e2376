"""A wrong file gets every error at once, each with its place and remedy."""

import os

import pytest

from qagent.config.load import load
from qagent.config.problems import MAX_ERRORS, ConfigError
from qagent.config.syntax.files import MAX_FILE_SIZE, MAX_LINE_LENGTH
from tests.config.support import CONSUMER, TASK

SCALED = CONSUMER + "max = 4\n"
UTILIZATION = SCALED + "strategy = utilization\n"


def test_all_errors_come_together_in_the_order_of_the_file(files):
    assert files.errors("""
        [agent]
        pool_size = many
        [task:mail]
        batchsize = 5
        queues = mail
        [brokr]
        url = x
        [consumer:c]
        command = true
        stores = DE
    """) == [
        'qagent.ini:2: [agent] pool_size cannot take "many"; '
        "use a whole number from 1 to 4096, or auto",
        'qagent.ini:3: [task:mail] has no "command"; add one',
        'qagent.ini:4: [task:mail] has no key "batchsize"; did you mean "batch_size"?',
        'qagent.ini:6: there is no section "brokr"; did you mean "broker"?',
        "qagent.ini:10: [consumer:c] stores: there is no [store:DE]; none is defined",
    ]


@pytest.mark.parametrize(
    ("text", "line", "remedy"),
    [
        ("pool_size = 1", 1, "put [agent] above it"),
        ("[agent\n", 1, "write [KIND] or [KIND:NAME]"),
        ("[DEFAULT]\nuser = x", 1, 'no section "default"'),
        ("[program:x]\nnumprocs = 2", 1, "qagent import supervisor"),
        ("[agent:x]", 1, "takes no name"),
        ("[task]", 1, "write [task:NAME]"),
        ("[store:a/b]", 1, "rename it"),
        ("[agent]\n[Agent]", 2, "already on line 1"),
        ("[agent]\nshare = ordered\nSHARE = weighted", 3, 'already has "share" on line 2'),
        ("[agent]\npool_size 5", 2, 'not "key = value"'),
        ("[agent]\nfree_buffer = 1G", 2, "belongs in [memory]"),
        ("[agent]\npool_size = 0", 2, "from 1 to 4096"),
        ("[agent]\npool_size = 1,000", 2, "whole number"),
        ("[agent]\nmax_wait = -1", 2, "such as 250ms"),
        ("[agent]\nmax_wait = 1,5s", 2, "such as 250ms"),
        ("[agent]\npoll_interval = 0", 2, "at least 1ms"),
        ("[agent]\nfleet_member = 2", 2, "but fleet_size is 1"),
        ("[agent]\nprefer = bigg", 2, 'did you mean "big"'),
        ("[agent]\nprefer = 3", 2, "a sum of"),
        ("[agent]\nprefer = only", 2, "would run nothing"),
        ("[agent]\ndefault_store = DEE\n[store:DE]", 2, 'did you mean "DE"'),
        ("[agent]\nsettings_plugin = tuning.py", 2, "module:callable"),
        (f"[agent]\nsocket = /{'x' * 107}", 2, "shorter path"),
        ("[memory]\nfree_buffer = 786432000", 2, "counts MiB"),
        ("[memory]\nenabled = maybe", 2, "yes or no"),
        ("[http]\nlisten = localhost", 2, "ADDRESS:PORT"),
        ("[http]\nlisten = 70000", 2, "1 to 65535"),
        ("[metrics]\nduration_buckets = 1, inf", 2, "duration"),
        ("[task:t]\ncommand = true", 1, 'no "queues"'),
        ("[task:t]\nqueues = q\ncommand = sh -c 'x", 3, "never closed"),
        ("[task:t]\nqueues = a\u200bb\ncommand = true", 2, "invisible"),
        (TASK + "  batchsize = 5", 4, 'did you mean "batch_size"'),
        (TASK + "env = A=1\nB=2", 5, 'indent it to add it to "env"'),
        (TASK.replace("true", '"true {queue}"'), 3, "remove the quotes"),
        (TASK + "weight = nan", 4, "use a number"),
        (TASK + "stop_signal = KILL", 4, "use one of TERM"),
        (TASK + "env = novalue", 4, "NAME=value"),
        (TASK + "env_file = absent.env", 4, "no such file"),
        (TASK + "user = no-such-account", 4, "does not exist"),
        (TASK + "broker = other", 4, "no [broker:other]"),
        (TASK + "source = directory", 4, 'needs "spool"'),
        (TASK + "spool = /x", 4, 'needs "source = directory"'),
        (TASK + "min = 1", 4, "belongs in [consumer]"),
        (TASK + "memory = 2G\nmemory_limit = 1G", 4, "2G is above memory_limit 1G"),
        (TASK + "memory = 300M\n[memory]\npool_budget = 1G", 6, "leaves 205M for each of 5 slots"),
        (TASK + TASK.replace(":t", ":u"), 5, "as [task:t] does at qagent.ini:2"),
        (CONSUMER + "processes = 2\nmax = 3", 5, 'both "processes" and "max"'),
        (CONSUMER + "min = 3\nmax = 2", 4, "min 3 is above max 2"),
        (CONSUMER + "scale_up_step = 3", 4, "does nothing in a fixed pool"),
        (CONSUMER + "strategy = backlog", 4, "does nothing in a fixed pool"),
        (CONSUMER + "processes = 3\n[agent]\npool_size = 2", 6, "minimums take 3 slots (c 3)"),
        ("[consumer:c]\ncommand = true\nmax = 2", 1, 'no "queues" to watch'),
        ("[consumer:c]\ncommand = true {queues}", 2, 'there are no "queues"'),
        (SCALED + "strategy = utilisation", 5, 'did you mean "utilization"'),
        (SCALED + "target = 0.5", 5, 'needs "strategy = utilization"'),
        (SCALED + "target_wait = 5s", 5, 'needs "strategy = latency"'),
        (SCALED + "strategy = latency", 5, 'needs "target_wait"'),
        (UTILIZATION + "target = 70", 6, "from 0.01 to 1"),
        (UTILIZATION + "scale_up_threshold = 0.8", 6, 'without "scale_down_threshold"'),
        (UTILIZATION + "scale_down_threshold = .8\nscale_up_threshold = .3", 6, "must be below"),
        (
            UTILIZATION + "target = .5\nscale_down_threshold = .2\nscale_up_threshold = .8",
            6,
            'both "target" and thresholds',
        ),
    ],
)
def test_one_fault_gives_one_error(files, text, line, remedy):
    error = files.error(text)
    assert error.startswith(f"qagent.ini:{line}: ")
    assert remedy in error


def test_minimums_count_once_in_each_store(files):
    stores = "[store:A]\nvhost = a\n[store:B]\nvhost = b\n"
    assert "take 6 slots (A/c 3, B/c 3)" in files.error(stores + CONSUMER + "min = 3")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("", "nothing to run yet"),
        (TASK + CONSUMER + "processes = 5", "nothing is left for q"),
        (TASK.replace("= q", "= high low"), '"high low" is one name'),
        (TASK + "directory = /no/such/place", "cannot be found"),
        (TASK.replace("true", "no-such-program"), 'no executable "no-such-program"'),
        (TASK + 'env = A="b c"', "the quotes are part of A"),
        (TASK.replace("true", "true > log"), "without a shell"),
        (TASK.replace("true", "true x --store=$STORE"), "argument 2 is passed as written; use sh"),
        (TASK.replace("true", "true {queue_name}"), "the placeholders are {queue}"),
        (TASK.replace("true", "true %(process_num)02d"), "the placeholders are {queue}"),
        (TASK + "env = STORE=DE,APP_ENV=prod", "STORE gets the whole rest of its line"),
        (TASK.replace("true", "A=1 true"), 'move that to "env"'),
        ("[store:A]\n[store:B]\n" + TASK, "same queues in several stores"),
    ],
)
def test_what_may_yet_work_is_a_warning(files, text, warning):
    (only,) = files.load(text).warnings
    assert warning in only


def test_a_drop_in_named_as_for_systemd_is_not_passed_over_in_silence(tmp_path):
    (tmp_path / "qagent.ini").write_text(TASK)
    (tmp_path / "qagent.ini.d").mkdir()
    (tmp_path / "qagent.ini.d/mail.conf").touch()
    (only,) = load(str(tmp_path / "qagent.ini"), {}).warnings
    assert "mail.conf: is not read" in only


@pytest.mark.parametrize(
    ("size", "drop_in", "warned"),
    [
        ("8", "00-agent.ini", True),
        ("5  # as shipped", "00-agent.ini", False),
        ("3", "00-agent.ini", False),
        ("8", "mine.ini", False),
    ],
)
def test_an_edit_of_pool_size_that_setups_file_overrides_is_a_warning(
    tmp_path, size, drop_in, warned
):
    (tmp_path / "qagent.ini").write_text(f"[agent]\npool_size = {size}\n{TASK}")
    (tmp_path / "qagent.ini.d").mkdir()
    (tmp_path / "qagent.ini.d" / drop_in).write_text("[agent]\npool_size = 3\n")
    config = load(str(tmp_path / "qagent.ini"), {})
    assert config.agent.pool_size == 3
    assert ["00-agent.ini:2 overrides it" in each for each in config.warnings] == [True] * warned


@pytest.mark.parametrize(
    ("second", "warned"),
    [
        ("[broker]\nurl = amqp://blog.test/\n[task:b]\nqueues = b\ncommand = true", True),
        ("[task:a]\ncommand = true\ndirectory = /usr", True),
        ("[broker]\nurl = amqp://shop.test/\n[task:b]\nqueues = b\ncommand = true", False),
        ("[broker]\nurl = amqp://local.test/", False),
    ],
)
def test_two_applications_are_not_merged_in_silence(files, second, warned):
    first = "[broker]\nurl = amqp://shop.test/\n[task:a]\nqueues = a\ncommand = true\ndirectory = /"
    files.write("qagent.ini.d/1.ini", first)
    files.write("qagent.ini.d/2.ini", second)
    assert any("init --name" in each for each in files.load("").warnings) == warned


def test_errors_cannot_drive_a_terminal(files):
    (error,) = files.errors("[agent]\nshare = \x1b]0;x\x07")
    assert error.isprintable()


@pytest.mark.parametrize(
    ("make", "cause"),
    [(lambda path: None, "no such file"), (os.mkdir, "Is a directory")],
)
def test_a_file_that_cannot_be_read_is_named(files, make, cause):
    make(files.path)
    with pytest.raises(ConfigError, match=f"qagent.ini: .*{cause}"):
        load(str(files.path), {})


def test_an_endless_file_is_refused():
    with pytest.raises(ConfigError, match="larger than the limit of 8 MiB"):
        load("/dev/zero", {})


def test_limits_are_named(files):
    assert "larger than the limit" in files.error(b"#\n" * (MAX_FILE_SIZE // 2 + 1))
    assert ":2: the line is longer than the limit" in files.error(
        "[agent]\n#" + "x" * MAX_LINE_LENGTH
    )
    assert "limit of 500,000 lines" in files.error("\r" * 1_000_000)
    assert "not text" in files.error(b"\x7fELF\x02\x01\x01\0\0\0")
    errors = files.errors("junk\n" * 100_000)
    assert len(errors) == MAX_ERRORS + 1
    assert "stopped after 100 errors" in errors[-1]


def shop(stores, queues):
    text = "".join(f"[store:S{n}]\nvhost = v{n}\n" for n in range(stores))
    return text + f"[task:t]\ncommand = true\nqueues = {','.join(f'q{n}' for n in range(queues))}"


def test_ten_thousand_lanes_load(files):
    config = files.load(shop(100, 100))
    assert len(config.lanes) == 10_000
    assert config.lanes["S99/q99"].queues[0].origin.vhost == "v99"
    sections = "".join(f"[task:t{n}]\nqueues = q{n}\ncommand = true\n" for n in range(10_000))
    assert len(files.load(sections).lanes) == 10_000


def test_a_hundred_million_lanes_are_refused_without_being_made(files):
    assert "past the limit of 50,000" in files.error(shop(10_000, 10_000))


@pytest.mark.parametrize(
    "text",
    [
        TASK + " a b c d e f g h i\n" * 200 + " #\n" * 200_000 + "junk",
        "[broker]\nmanagement_url = http://" + "/#/" * 300_000,
        shop(10_000, 10_000).replace("[task", "[consumer"),
    ],
    ids=["comments in a long command", "a long URL", "a consumer's queues in each store"],
)
def test_large_input_that_invites_quadratic_work_gets_an_answer(files, text):
    assert len(files.errors(text)) == 1
