import getpass
import json
import shlex
import signal
import subprocess
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qagent.cli.importing import supervisor
from qagent.config.problems import ConfigError
from tests.config.support import Files, mutations, noise
from tests.support.agent import QAGENT

PROGRAM = "[program:w]\ncommand=true\nautorestart=true\n"
SHOP = r"""
[supervisord]
logfile=/var/log/supervisord.log
environment=SITE="shop",LEVEL=info

[inet_http_server]
password=hunter2

[group:jobs]
programs=mail

[program:mail]
command=php artisan queue:work --queue=%(ENV_QUEUE)s "App\Jobs\Mail" 100%% %(group_name)s ; why
directory=%(here)s
environment=LEVEL="a, b",
    user='%(ENV_SITE)s'
numprocs=3
process_name=%(program_name)s_%(process_num)02d
stopsignal=QUIT
stopwaitsecs=3600
exitcodes=0,12
startretries=7
stopasgroup=true
startsecs=4
stdout_logfile=/var/log/mail.log

[eventlistener:memmon]
command=memmon
"""


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


def imported(files, content, environ=None):
    """The configuration that the import gives, and its remarks."""
    draft = supervisor.convert(str(files.write("s.conf", content)), environ or {"QUEUE": "high"})
    return files.load(draft.text()), "\n".join(draft.remarks())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_program_becomes_an_equivalent_consumer(files, encoding):
    config, _ = imported(files, SHOP.replace("\n", "\r\n").encode(encoding))
    (lane,) = config.lanes.values()
    assert lane.launch.argv() == [
        *("php", "artisan", "queue:work", "--queue=high", r"App\Jobs\Mail", "100%", "jobs")
    ]
    assert dict(lane.launch.env) == {"SITE": "shop", "LEVEL": "a, b", "user": "shop"}
    assert (lane.name, lane.least, lane.most, config.agent.pool_size) == ("mail", 3, 3, 3)
    assert lane.launch.cwd() == str(files.directory)
    keys = lane.settings
    assert (keys.stop_signal, keys.success_codes, keys.failure_limit) == (
        signal.SIGQUIT,
        (0, 12),
        7,
    )
    assert keys.stop_timeout == config.agent.shutdown_timeout == 3600
    assert (keys.healthy_after, keys.stop_group, keys.repeat_stop) == (4, True, False)


def test_what_did_not_carry_over_is_listed_without_its_value(files):
    _, remarks = imported(files, SHOP)
    assert [line.split(": ")[0].strip() for line in remarks.split("To check")[0].splitlines()] == [
        "Did not carry over:",
        "[supervisord] logfile",
        "[inet_http_server] password",
        "[group:jobs] programs",
        "[program:mail] autorestart=unexpected",
        "[program:mail] process_name",
        "[program:mail] stdout_logfile",
        "[eventlistener:memmon] command",
    ]
    assert "hunter2" not in files.path.read_text()
    assert "from this shell: QUEUE." in remarks


@pytest.mark.parametrize(
    ("form", "first", "size", "sections"),
    [
        ("d", 0, 12, 1),
        ("s", 0, 1, 1),
        ("02d", 0, 10, 1),
        ("d", 8000, 4, 1),
        ("02d", 7, 1, 1),
        ("02d", 0, 11, 11),
        ("d", 1, 3, 3),
        ("02d", 4, 2, 2),
    ],
)
def test_numbered_processes_keep_their_numbers(files, form, first, size, sections):
    number = f"%(process_num){form}"
    text = f"[program:w]\ncommand=w --id={{{number}}} %(ENV_N)s\ndirectory=/srv/{number}\n"
    text += f"environment=N={number}\nnumprocs={size}\nnumprocs_start={first}"
    lanes = imported(files, text)[0].lanes.values()
    workers = [replace(lane.launch, worker_number=n) for lane in lanes for n in range(lane.least)]
    assert [(each.argv(1), each.cwd(1), each.environment(1)["N"]) for each in workers] == [
        (["w", f"--id={{{spelt}}}", spelt], f"/srv/{spelt}", spelt)
        for spelt in (f"%{form}" % n for n in range(first, first + size))
    ]
    assert len(lanes) == sections


@pytest.mark.parametrize("key", ["stopwaitsecs=1%(process_num)d", "environment=N%(process_num)d=x"])
def test_a_number_where_no_placeholder_works_gives_each_process_a_section(files, key):
    assert list(imported(files, f"{PROGRAM}numprocs=2\n{key}")[0].lanes) == ["w_00", "w_01"]


def test_a_symfony_worker_gets_its_stop_signal_repeated(files):
    text = "[program:w]\ncommand=php bin/console messenger:consume async"
    assert imported(files, text)[0].lanes["w"].settings.repeat_stop


def test_a_note_is_said_once_however_many_programs_it_concerns(files):
    text = "[DEFAULT]\nstdout_logfile=x\nredirect_stderr=true\n"
    text += "".join(f"[program:{name}]\ncommand=w {{{{ X }}}}\npriority=1\n" for name in "ab")
    _, remarks = imported(files, text + "[program:c]\ncommand=w {{ X }}")
    assert [line.split(": ")[0].strip() for line in remarks.splitlines() if "[prog" in line] == [
        "[program:*] autorestart=unexpected",
        "[program:*] stdout_logfile, redirect_stderr",
        "[program:a], [program:b] priority",
        "[program:*]",
    ]


def test_includes_are_followed_from_their_own_directory(files):
    files.write("conf.d/a.conf", "[program:a]\ncommand=%(here)s/run\n[include]\nfiles=../s.conf")
    config, remarks = imported(files, "[include]\nfiles = conf.d/*.conf none/*.ini")
    assert config.lanes["a"].launch.argv() == [f"{files.directory}/conf.d/run"]
    assert "none/*.ini: matches no file" in remarks


@pytest.mark.parametrize("key", ["autostart", "autorestart"])
def test_a_program_that_was_not_kept_running_is_not_started(files, key):
    config, remarks = imported(files, f"{PROGRAM}{key}=false")
    assert config.lanes["w"].most == 0
    assert f"{key}: a consumer" in remarks


def test_supervisors_defaults_are_kept_where_qagents_differ(files):
    keys = imported(files, PROGRAM)[0].lanes["w"].settings
    assert (keys.stop_timeout, keys.healthy_after, keys.stop_group) == (10, 1, False)
    assert 0 < imported(files, PROGRAM + "stopwaitsecs=0")[0].lanes["w"].settings.stop_timeout < 1
    lane = imported(files, f"[supervisord]\nuser={getpass.getuser()}\n{PROGRAM}")[0].lanes["w"]
    assert lane.launch.account.name == getpass.getuser()


def test_defaults_span_all_files_and_yield_to_a_sections_own_keys(files):
    files.write("d/a.conf", "[DEFAULT]\nstopwaitsecs=70\n[program:a]\ncommand=a")
    text = f"[DEFAULT]\nstopsignal=INT\n[include]\nfiles=d/*\n{PROGRAM}"
    lanes = imported(files, text + "[program:x]\ncommand=x\nstopwaitsecs=5")[0].lanes
    assert {lane.settings.stop_signal for lane in lanes.values()} == {signal.SIGINT}
    assert [lanes[name].settings.stop_timeout for name in "awx"] == [70, 70, 5]


def test_a_program_runs_once_for_each_of_its_groups(files):
    text = "[group:a]\nprograms=w\n[group:b]\nprograms=%(ENV_P)s\n"
    config, _ = imported(files, text + "[program:w]\ncommand=w %(group_name)s", {"P": "w"})
    assert [lane.launch.argv() for lane in config.lanes.values()] == [["w", "a"], ["w", "b"]]


def test_what_supervisor_skips_is_skipped_and_listed(files):
    files.write("d/old/a.conf", "[program:old]\ncommand=x")
    files.write("d/b.conf", "[include]\nfiles=old/*")
    (files.directory / "d/gone").symlink_to("nowhere")
    text = f"[include]\nfiles=d/*\n{PROGRAM}[program]\ncommand=x\n[Program:y]\ncommand=y"
    config, remarks = imported(files, text)
    assert list(config.lanes) == ["w"]
    assert "[include] gone, old: is no file" in remarks
    assert "b.conf [include]: Supervisor follows only" in remarks
    assert "[program], [Program:y] command: Supervisor has no such section" in remarks


@pytest.mark.parametrize("written", ["5%%%%", "5%%"])
def test_the_shared_environment_is_expanded_twice(files, written):
    config, _ = imported(files, f'[supervisord]\nenvironment=A="{written}"\n{PROGRAM}')
    assert config.lanes["w"].launch.env == (("A", "5%"),)


def test_a_programs_variables_reach_only_its_command_and_directory(files):
    text = "[program:w]\ncommand=w %(ENV_N)s\nenvironment=N=1\nstopwaitsecs=%(ENV_N)s"
    lane = imported(files, text, {"N": "90"})[0].lanes["w"]
    assert (lane.launch.argv(), lane.settings.stop_timeout) == (["w", "1"], 90)


@pytest.mark.parametrize(
    ("nodaemon", "directory", "remark"),
    [("true", None, "directory: Supervisor ignores it"), ("false", "/usr", "ran with -n")],
)
def test_supervisords_directory_counts_only_for_a_daemon(files, nodaemon, directory, remark):
    text = f"[supervisord]\nnodaemon={nodaemon}\ndirectory=/usr\n{PROGRAM}"
    config, remarks = imported(files, text)
    assert config.lanes["w"].launch.cwd() == directory
    assert remark in remarks


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("[supervisord]\nminfds=9000", "minfds: set LimitNOFILE="),
        ("[supervisord]\numask=002", "umask: set UMask="),
        ("[program:x]\ncommand=php run.php", 'without a "directory"'),
        ("[program:x]\ncommand=sh -c 'w $SUPERVISOR_PROCESS_NAME'", "[program:x]: replace its"),
        ("[program:x]\ncommand=w --tries={{ TRIES }}", "[program:x]: the command looks like"),
        ("[program:x]\ncommand=w %%TRIES%%", "[program:x]: the command looks like"),
    ],
)
def test_what_workers_got_from_their_surroundings_is_pointed_out(files, text, remark):
    plain = PROGRAM + "directory=/usr\n"
    assert remark not in imported(files, plain)[1]
    assert remark in imported(files, plain + text)[1]


@pytest.mark.parametrize(
    "text",
    [
        "-p hunter2 --queue=mail",  # a command's second line, not indented
        "[supervisord]\n-p hunter2 --queue=mail",
        "environment=PASSWORD=a,hunter2/+=b",
    ],
)
def test_a_stray_piece_of_a_value_is_not_shown_as_a_name(files, text):
    _, remarks = imported(files, PROGRAM + text)
    assert "(a malformed name)" in remarks
    assert "hunter2" not in remarks


def test_what_qagent_would_misread_is_left_out_and_named(files):
    config, remarks = imported(
        files,
        PROGRAM
        + 'stopsignal=KILL\nenvironment=A=" x",B="{slot}",C=ok\n'
        + "[program:braces]\ncommand=echo {queue}\n"
        + "[program:a/b]\ncommand=x\n[program:a,b]\ncommand=x",
    )
    assert list(config.lanes) == ["w", "a-b", "a-b-2"]
    assert config.lanes["w"].launch.env == (("C", "ok"),)
    for part in ("stopsignal: stop_signal", "variable A, variable B", "[program:braces] command"):
        assert part in remarks


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "defines no worker"),
        ("hunter2\n", "s.conf:1: comes before any [section]"),
        (PROGRAM + "hunter2\n", 's.conf:4: this is not "key=value"'),
        ("[program:w]\nuser=x", 'has no "command"'),
        ("[program:w]\ncommand=w %(ENV_A)s %(ENV_B)s", "this shell lacks $A, $B"),
        ("[program:w]\ncommand=w hunter2%h", "as %%"),
        ("[program:w]\ncommand=w %(here)999999999s", "as %%"),
        ("[program:w]\ncommand=w 'hunter2", "No closing quotation"),
        (PROGRAM + "environment=A='hunter2", "put each value in quotes"),
        (PROGRAM + "numprocs=1000000", "from 0 to 4096"),
        (PROGRAM + "numprocs=4096\n[program:x]\ncommand=x", "over the limit of 4,096"),
        ("#" * (2 << 20), "limit of 256 KiB"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_wrong_file_is_refused_with_its_cause(files, text, cause):
    with pytest.raises(ConfigError) as caught:
        imported(files, text)
    assert cause in caught.value.errors[0]
    assert "hunter2" not in str(caught.value)


def test_the_command_prints_a_file_that_passes_check(agent):
    source = agent.directory / "s.conf"
    source.write_text(SHOP)
    command = [*QAGENT, "import", "supervisor", source]
    refused = subprocess.run(command, capture_output=True, text=True, env={})
    assert (refused.returncode, refused.stdout) == (78, "")
    result = subprocess.run(command, capture_output=True, text=True, env={"QUEUE": "high"})
    assert result.returncode == 0
    assert "stdout_logfile" in result.stderr
    assert "#   [program:mail] stdout_logfile" in result.stdout
    agent.ini.write_text(result.stdout)
    assert json.loads(agent.command("check", "--json").stdout)["lanes"][0]["min"] == 3


@settings(max_examples=300)
@given(mutations(SHOP, "%(here)s", "%(process_num)d", "%(here)d", "{store}", "0", "[program:x]"))
def test_any_file_is_refused_or_gives_one_that_loads(files, content):
    try:
        draft = supervisor.convert(str(files.write("s.conf", content)), {"QUEUE": "high"})
    except ConfigError as error:
        assert error.errors
    else:
        assert files.load(draft.text()).lanes


@settings(max_examples=200)
@given(st.lists(noise("\nuser = x", "\n[agent]", "\n# x"), max_size=3))
def test_any_argument_arrives_whole_or_the_program_is_left_out(files, words):
    argv = ["w", *words]
    environ = {"COMMAND": shlex.join(argv)}
    config, remarks = imported(files, PROGRAM + "[program:x]\ncommand=%(ENV_COMMAND)s", environ)
    if "x" in config.lanes:
        assert config.lanes["x"].launch.argv() == argv
    else:
        assert "[program:x] command" in remarks
        assert not "".join(words).isprintable()


@pytest.mark.parametrize("name", ["schedule:work", "queue:work"])
def test_laravels_scheduler_is_pointed_at_a_schedule(files, name):
    path = files.write("supervisord.conf", f"[program:w]\ncommand=php artisan {name}\n")
    remarks = "\n".join(supervisor.convert(str(path), {}).remarks())
    assert ("with a [schedule:NAME]" in remarks) == (name == "schedule:work")
