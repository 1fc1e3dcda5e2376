"""Read-only checks of an installed package; they also run on any machine given by --hosts."""

import pytest

PROGRAMS = [
    "/usr/bin/qagent",
    "/usr/libexec/qagent/upgrade-units",
    "/etc/needrestart/restart.d/qagent.service",
]
PUBLIC_FILES = [
    "/lib/systemd/system/qagent.service",
    "/lib/systemd/system/qagent.timer",
    "/usr/lib/sysusers.d/qagent.conf",
    "/usr/lib/systemd/catalog/qagent.catalog",
    "/usr/share/bash-completion/completions/qagent",
    "/usr/share/man/man1/qagent.1.gz",
    "/usr/share/man/man5/qagent.ini.5.gz",
]


@pytest.mark.parametrize(
    ("path", "mode"),
    [*((path, 0o755) for path in PROGRAMS), *((path, 0o644) for path in PUBLIC_FILES)],
)
def test_shipped_files_belong_to_root(host, path, mode):
    file = host.file(path)
    assert (file.user, file.group, file.mode) == ("root", "root", mode)
    assert file.size > 0


@pytest.mark.parametrize(
    ("path", "mode"), [("/etc/qagent.ini", 0o640), ("/etc/qagent.ini.d", 0o750)]
)
def test_only_root_and_the_agent_can_read_the_configuration(host, path, mode):
    file = host.file(path)
    assert (file.user, file.group, file.mode) == ("root", "qagent", mode)


def test_the_configuration_is_a_conffile(host):
    assert "/etc/qagent.ini" in host.check_output("dpkg-query -Wf '${Conffiles}' qagent").split()


def test_the_agent_has_a_system_account_without_a_login(host):
    user = host.user("qagent")
    assert 0 < user.uid < 1000
    assert (user.group, user.shell) == ("qagent", "/usr/sbin/nologin")


def test_libraries_come_from_debian(host):
    depends = host.check_output("dpkg-query -Wf '${Depends}' qagent")
    for library in ("croniter", "pika", "psutil", "rich", "sdnotify", "systemd", "yaml"):
        assert f"python3-{library}" in depends
    recommends = host.check_output("dpkg-query -Wf '${Recommends}' qagent")
    for client in ("python3-psycopg", "python3-pymysql", "python3-redis"):
        assert (client in recommends, client in depends) == (True, False)
    files = host.check_output("dpkg --listfiles qagent").split()
    modules = [path for path in files if path.endswith(".py") and "/doc/" not in path]
    assert modules
    assert all(path.startswith("/usr/lib/python3/dist-packages/qagent/") for path in modules)


def test_the_command_and_the_package_have_one_version(host):
    assert host.check_output("qagent --version").split()[-1] == host.package("qagent").version


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("ch", "check"),
        ("run --un", "--until-idle"),
        ("run -c /etc/hostn", "/etc/hostname"),
        ("init /sr", "/srv"),
        ("up", "upgrade"),
        ("tr", "trigger"),
        ("logs --fo", "--follow"),
        ("pause --du", "--during"),
        ("run --t", ""),  # --try-handover is between two agents
    ],
)
def test_bash_completes_commands_options_and_files(host, typed, offered):
    script = f"""
        . /usr/share/bash-completion/completions/qagent
        COMP_WORDS=(qagent {typed}) COMP_CWORD={len(typed.split())}
        _shtab_qagent
        echo "${{COMPREPLY[*]}}"
    """
    assert host.check_output("bash -c %s", script) == offered


def test_the_man_pages_have_commands_and_keys_and_no_hidden_option(host):
    pages = host.check_output("zcat /usr/share/man/man?/qagent.*gz").replace("\\-", "-")
    for words in ("qagent upgrade", "qagent trigger", "--during", "restart_on", "[schedule:NAME]"):
        assert words in pages
    assert "try-handover" not in pages
    assert "Sentinel (failover.md)" in pages and "](" not in pages


def test_the_configuration_is_valid(host):
    host.check_output("qagent check")


def test_systemd_has_nothing_to_say_about_the_units(host):
    # It warns and still exits 0. The man pages are checked above, since a host may lack man.
    verify = host.run("systemd-analyze verify --man=no qagent.service qagent.timer")
    assert (verify.rc, verify.stdout, verify.stderr) == (0, "", "")
