"""Real Nix evaluates everything in nix/, against a stand-in for nixpkgs."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import qagent
from qagent.config.load import load

ROOT = Path(__file__).parents[2]
STAND_IN = Path(__file__).parent / "stand-in"
PROGRAM = "/run/current-system/sw/bin/qagent"

# What nixpkgs' build environment gives to postInstall.
BUILD_HOOKS = """
installManPage() { install -D -t $out/share/man "$@"; }
installShellCompletion() { [ "$1 $2" = "--bash --name" ]; install -D "$4" "$out/completions/$3"; }
substituteInPlace() { [ "$2" = --replace-fail ]; grep -qF "$3" "$1"; sed -i "s|$3|$4|g" "$1"; }
"""

# What nixpkgs has made of a Python program by the time postFixup runs.
PATCHED_SCRIPT = """#!{python}
import sys; sys.path[:0] = {path!r}
from qagent.cli import main
print("no user site:", sys.flags.no_user_site)
sys.exit(main())
"""
WRAPPER = """#!/bin/bash -e
export PATH=/nix/store/bare-python/bin:$PATH PYTHONNOUSERSITE=true
exec -a "$0" {directory}/.qagent-wrapped "$@"
"""


class Nix:
    """Nix with a store, a cache and a copy of the project of its own."""

    def __init__(self, directory):
        self.directory = directory
        self.project = directory / "project"
        self.stand_in = shutil.copytree(STAND_IN, directory / "stand-in")
        for name in ("nix", "packaging", "qagent", "systemd"):
            ignore = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / name, self.project / name, ignore=ignore)
        for name in ("flake.nix", "LICENSE", "README.md", "pyproject.toml"):
            shutil.copy(ROOT / name, self.project)

    def run(self, *arguments):
        return subprocess.run(
            ["nix", "--offline", "--store", self.directory / "store", *arguments],
            env={
                "PATH": os.environ["PATH"],
                "HOME": str(self.directory),
                "NIX_CONFIG": "experimental-features = nix-command flakes\nflake-registry =",
            },
            capture_output=True,
            text=True,
        )

    def check_flake(self):
        override = ["--override-input", "nixpkgs", f"path:{self.stand_in}"]
        return self.run("flake", "check", "--no-build", *override, f"path:{self.project}")

    def evaluate(self, expression, arguments="{ }"):
        scope = f"let pkgs = import {self.stand_in}/pkgs.nix {arguments}; in "
        result = self.run("eval", "--impure", "--json", "--expr", scope + expression)
        if result.returncode:
            raise ValueError(result.stderr)
        return json.loads(result.stdout)

    def package(self, arguments="{ }"):
        expression = f"(pkgs.callPackage {self.project}/nix/package.nix {{ }}).facts"
        return self.evaluate(expression, arguments)

    def machine(self, options):
        machine = f"_: {{ imports = [ {self.project}/nix/module.nix ]; {options} }}"
        return self.evaluate(f"import {self.stand_in}/nixos.nix pkgs ({machine})")

    def enabled(self, options=""):
        return self.machine(f"services.qagent = {{ enable = true; {options} }};")

    def ini(self, machine):
        path = self.directory / "qagent.ini"
        path.write_text(machine["environment"]["etc"]["qagent.ini"]["source"]["text"])
        return path


@pytest.fixture
def nix(tmp_path):
    return Nix(tmp_path)


def assert_passes_check(path):
    command = [sys.executable, "-m", "qagent", "check", "--json", "-c", path]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_the_flake_passes_its_check(nix):
    result = nix.check_flake()
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    ("file", "right", "wrong"),
    [
        ("flake.nix", "runNixOSTest", "runNixosTest"),
        ("nix/package.nix", "python3Packages.pika", "python3Packages.pica"),
        ("nix/package.nix", "build-system", "build_system"),
        ("nix/package.nix", "mainProgram", "mainProgramme"),
        ("nix/package.nix", "../systemd", "../sytemd"),
        ("nix/module.nix", "restartTriggers", "restartTrigger"),
        ("nix/module.nix", "systemd.timers", "systemd.timer"),
        ("nix/module.nix", "isSystemUser", "systemUser"),
        ("nix/module.nix", "types.enum", "types.enumeration"),
        ("nix/module.nix", "cfg.credentials", "cfg.credential"),
        ("nix/ini.nix", "escapeShellArgs", "escapeShellArguments"),
        ("nix/test.nix", "credentials.", "credential."),
        ("nix/test.nix", "services.rabbitmq", "services.rabbit"),
    ],
)
def test_a_misspelt_name_fails_the_check(nix, file, right, wrong):
    path = nix.project / file
    path.write_text(path.read_text().replace(right, wrong))
    result = nix.check_flake()
    assert result.returncode == 1
    # A misspelt argument may be reported as the lack of the right one.
    assert any(re.findall(r"[\w-]+", name)[-1] in result.stderr for name in (wrong, right))


def test_the_package_has_the_projects_version_and_dependencies(nix):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    wanted = project["dependencies"] + extras["journal"] + extras["notify"] + extras["postgresql"]
    wanted.append("tzdata")  # which other systems have as a package of their own
    package = nix.package()
    assert package["version"] == qagent.__version__
    assert set(package["dependencies"]) == {re.match(r"[\w-]+", each)[0].lower() for each in wanted}


def test_an_older_nixpkgs_gives_the_journal_library_by_its_old_name(nix):
    assert "systemd" in nix.package('{ journalPackage = "systemd"; }')["dependencies"]


def test_the_install_script_works_on_the_packages_source_alone(nix, tmp_path):
    package, source, out = nix.package(), tmp_path / "source", tmp_path / "out"
    source.mkdir()
    files = [os.path.relpath(path, nix.project) for path in package["src"]]
    subprocess.run(["cp", "-r", "--parents", *files, source], cwd=nix.project, check=True)
    subprocess.run(
        ["bash", "-ec", BUILD_HOOKS + package["postInstall"]],
        cwd=source,
        env={"out": str(out), "PATH": f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"},
        check=True,
    )
    unit = (out / "lib/systemd/system/qagent.service").read_text()
    assert set(re.findall(r"^Exec\w+=[-+!]*(\S+)", unit, re.M)) == {PROGRAM}
    assert str(out) not in unit
    assert (out / "lib/systemd/system/qagent.timer").exists()


def test_workers_and_depth_commands_inherit_nothing_of_the_python_wrapper(nix, agent, tmp_path):
    directory = tmp_path / "out/bin"
    directory.mkdir(parents=True)
    script = PATCHED_SCRIPT.format(python=sys.executable, path=[str(ROOT)])
    for name, text in {
        ".qagent-wrapped": script,
        "qagent": WRAPPER.format(directory=directory),
    }.items():
        (directory / name).write_text(text)
        (directory / name).chmod(0o755)
    service = {"PATH": "/usr/bin:/bin"}
    fixup = ["bash", "-ec", nix.package()["postFixup"]]
    subprocess.run(fixup, env={"out": str(directory.parent), **service}, check=True)

    note = 'echo "$PATH ${PYTHONNOUSERSITE-unset}" >'
    depth = agent.worker(f"{note} depth; [ -e worker ] && echo 0 || echo 1")
    command = agent.worker(f"{note} worker")
    agent.configure(
        f"[task:a]\nqueues = a\nsource = command\ndepth_command = {depth}\ncommand = {command}"
    )
    agent.env.pop("PYTHONNOUSERSITE", None)
    agent.start("--until-idle", program=[directory / "qagent"], env=service).wait()
    assert agent.read("worker") == agent.read("depth") == "/usr/bin:/bin unset\n"
    assert "no user site: 1" in agent.log


def test_a_disabled_module_defines_nothing(nix):
    assert nix.machine("") == {}


def test_the_mode_decides_which_unit_starts_at_boot(nix):
    service, timer = nix.enabled()["systemd"], nix.enabled('mode = "timer";')["systemd"]
    assert service["services"]["qagent"]["wantedBy"] == ["multi-user.target"]
    assert service["timers"] == {}
    assert "wantedBy" not in timer["services"]["qagent"]
    assert timer["timers"]["qagent"]["wantedBy"] == ["timers.target"]


@pytest.mark.parametrize(
    ("mode", "triggers"), [("service", "reloadTriggers"), ("timer", "restartTriggers")]
)
def test_a_new_package_or_new_settings_change_only_what_makes_a_switch_reload(nix, mode, triggers):
    changes = ("", 'package = pkgs.writeText "newer" "";', "settings.agent.pool_size = 9;")
    machines = [nix.enabled(f'mode = "{mode}"; {change}') for change in changes]
    units = [machine["systemd"]["services"]["qagent"] for machine in machines]
    assert len({json.dumps(unit.pop(triggers)) for unit in units}) == 3
    assert units[0] == units[1] == units[2]
    assert units[0]["reloadIfChanged"] == (mode == "timer")
    assert units[0]["environment"] == {"QAGENT_PROGRAM": PROGRAM}
    assert units[0]["serviceConfig"]["ExecReload"][:2] == ["", f"{PROGRAM} upgrade"]
    assert machines[1]["environment"]["systemPackages"] == [{"text": ""}]


def test_the_agent_is_ordered_after_the_servers_under_their_nixos_names(nix):
    machine = nix.machine(
        """services.qagent.enable = true;
        services.redis.servers = { "".enable = true; shop.enable = true; };"""
    )
    unit = (ROOT / "systemd/qagent.service").read_text()
    after = " ".join(re.findall(r"(?m)^After=(.*)", unit)).split()
    after += machine["systemd"]["services"]["qagent"]["after"]
    names = ("redis", "redis-shop", "mysql", "postgresql", "pgbouncer", "memcached", "rabbitmq")
    assert {f"{name}.service" for name in names} <= set(after)


def test_only_the_default_account_is_created(nix):
    assert list(nix.enabled()["users"]["users"]) == ["qagent"]
    machine = nix.enabled('user = "shop";')
    assert machine["users"] == {}
    settings = machine["systemd"]["services"]["qagent"]["serviceConfig"]
    assert (settings["User"], settings["Group"]) == ("shop", "shop")


@pytest.mark.parametrize(
    ("kind", "user", "granted"),
    [("consumer", "qagent", False), ("consumer", "shop", True), ("schedule", "shop", True)],
)
def test_capabilities_are_granted_only_for_another_account(nix, kind, user, granted):
    machine = nix.enabled(f'settings."{kind}:mail".user = "{user}";')
    settings = machine["systemd"]["services"]["qagent"]["serviceConfig"]
    assert ("AmbientCapabilities" in settings) == granted


@pytest.mark.parametrize(
    "options",
    [
        'settings.broker.password = "hunter2";',
        'settings."Broker:a".url = "redis://hunter2@cache";',
        'settings."broker:eu".url = "amqp://shop:hunter2@mq/";',
        'settings.broker.management_url = "http://shop:hunter2@mq:15672";',
        r'settings.broker = { env_file = "/e"; url = "amqp://u:\${PW:-hunter2}@mq"; };',
        r'settings.broker = { env_file = "/e"; url = "amqp://\${U}:hunter\${N}@mq"; };',
        r'settings.broker = { env_file = "/e"; url = "\${DSN:-amqp://u:hunter2@mq}"; };',
        r'settings.broker.password = "\${hunter2}";',
        'credentials.a = "${builtins.storeDir}/x-hunter2";',
        "credentials.a = /etc/hostname;",
    ],
)
def test_a_secret_that_would_reach_the_store_is_refused(nix, options):
    with pytest.raises(ValueError, match=r"services\.qagent\.credentials"):
        nix.enabled(options)


@pytest.mark.parametrize(
    "keys",
    [
        r'url = "amqp://u:\${PW}@h"; management_url = "http://u:\${PW}@h:15672";',
        r'url = "amqp://\${USER:-u}:\${PW}@\${HOST:-h}:5672/";',
        r'user = "u"; password = "\${PW}";',
    ],
)
def test_a_password_from_the_brokers_env_file_is_no_secret_in_the_store(nix, tmp_path, keys):
    (tmp_path / "env").write_text("PW=hunter2\n")
    machine = nix.enabled(f'settings.broker = {{ env_file = "{tmp_path}/env"; {keys} }};')
    assert "${PW}" in nix.ini(machine).read_text()


WITH_A_PASSWORD = """
redis://hunter2@h
redis://:hunter2@h
REDISS://hunter2@h:6380/stream
"redis://hunter2@h"
unix://hunter2@/run/redis.sock
redis:hunter2@/run/redis.sock
redis://h?auth=hunter2
redis://h?db=1&password=hunter2
redis://h?auth[]=u&auth[]=hunter2
redis://h?auth[]=hunter2
redis://h?auth[]=hunter2&auth[]=hunter2
redis://h?auth[0]=u&auth[1]=hunter2
redis://h?auth[user]=u&auth[pass]=hunter2
redis://h?auth%5B1%5D=hunter2
redis://h?%61uth=hunter2
unix:/run/redis.sock?password=hunter2
redis:?host[a]&host[b]&redis_sentinel=m&sentinel_auth=hunter2
redis:hunter2@?host[a]&redis_sentinel=m
redis://h?sentinel_auth[]=u&sentinel_auth[]=hunter2
redis:?host[a:26379][auth]=hunter2&redis_sentinel=m
redis+sentinel://hunter2@a:26379,b:26379/m/0
rediss+sentinel://u:hunter2@a,b/m
redis+sentinel://a,b/m?sentinel_password=hunter2
redis://:hunter2?a=b@h
sentinel://hunter2@a
sentinel://:hunter2@a;sentinel://b
sentinel://a:26379/0; sentinel://:hunter2@b:26379/0
sentinel://a?sentinel_kwargs[password]=hunter2
amqp://h?login=u&password=hunter2
amqp://h?password[]=hunter2
amqp://guest:guest@a;amqp://u:hunter2@b
amqp://guest:guest@a,u:hunter2@b
amqp://guest:guest@hunter2@h
amqp://guest:guest@h?password=hunter2
amqp://u:@hunter2@h
amqp://u:hun/t?e#r2@h
amqp://u:${PW}@a,u:hunter2@b
mysql://u@h/app?PassWord=hunter2
pgsql://u@h/app?password=${PW:-hunter2}
${DSN}?auth=hunter2
"""
WITHOUT_ONE = """
${DSN}
redis://h:6379/0
redis://${PW}@h
redis://u:${PW}@h
redis://u:@h
redis://h?auth=${PW}&db=1
redis://h?auth[]=u&auth[]=${PW}
redis://h?auth[user]=u&auth[pass]=${PW}
redis://h:6379?group=a@b
redis:?host[a:1]&sentinel_auth=${PW}
redis+sentinel://a:26379,b:26379/m/0?sentinel_username=u@v&sentinel_password=${PW}
redis://[::1]:6379?group=a@b
sentinel://:${PW}@a:1;sentinel://:${PW}@b:1
amqp://u@h:5672?auth_mechanism=plain&queues[auth][binding_keys][0]=x@y
amqp://h?exchange[passive]=true
amqp://guest:guest@a;amqp://guest:guest@b
amqp://u:${PW}@a:1,u:${PW}@b:2
mysql://u@h:3306/app?password=${PW}
sqlite:////srv/a@b.db
"""


def test_every_place_of_a_password_in_a_broker_is_found(nix):
    refused = [
        *({"url": url} for url in WITH_A_PASSWORD.split("\n") if url),
        {"url": "amqp://u@a;\namqp://u:hunter2@b\n"},
        {"url": ["amqp://u:hunter2@h/v"]},
        {"url": "redis://hunter2@h", "layout": "symfony", "password_file": "p"},
        {"sentinel_password": "hunter2"},
        {"Sentinel_Password": "hunter2"},
        {"URL": "redis://:hunter2@h"},
        {"url": "redis://h\n# was redis://:hunter2@old"},
        {"password": 1234},
        {"password": False},
    ]
    allowed = [
        *({"url": url} for url in WITHOUT_ONE.split()),
        {"url": "redis://u@h", "layout": "laravel", "password_file": "p"},
        {"sentinel_password": "${PW}", "password": None},
    ]
    brokers = [each | {"env_file": "/e"} for each in refused + allowed]
    (path := nix.directory / "brokers.json").write_text(json.dumps(brokers))
    test = f"import {nix.project}/nix/passwords.nix {{ inherit (pkgs) lib; }}"
    found = nix.evaluate(f"map ({test}) (builtins.fromJSON (builtins.readFile {path}))")
    assert [each for each, has in zip(refused + allowed, found, strict=True) if has] == refused


def test_every_kind_of_value_reaches_the_agent_unchanged(nix):
    path = nix.ini(
        nix.enabled(
            r"""settings = {
              agent = { pool_size = 8; max_runtime = null; prefer = [ "sync" "big" ]; };
              memory.enabled = false;
              broker.url = "amqp://shop@mq:5672/";
              "task:a" = {
                command = [ "w" "it's" "App\\Jobs\\X" "a ; b # c" "" 5 "{queue}" ];
                queues = [ "plain" "a, b" "#c" "say \"x\"" "it's" "é" ];
                env = { A = "x # y"; B = 2; USER = "z"; };
                weight = 0.5;
              };
              "task:b" = { command = "w\n--long 'a b'\n"; queues = [ "x,y" ]; };
            };"""
        )
    )
    assert_passes_check(path)
    config = load(str(path), {})
    assert list(config.lanes) == ["plain", "a, b", "#c", 'say "x"', "it's", "é", "x,y"]
    assert (config.agent.pool_size, config.memory.enabled) == (8, False)
    lane = config.lanes["plain"]
    assert lane.launch.argv() == ["w", "it's", "App\\Jobs\\X", "a ; b # c", "", "5", "plain"]
    assert lane.launch.env == (("A", "x # y"), ("B", "2"), ("USER", "z"))
    assert lane.settings.weight == 0.5
    assert config.lanes["x,y"].launch.argv() == ["w", "--long", "a b"]


def test_a_line_break_in_a_word_is_refused(nix):
    with pytest.raises(ValueError, match=r"services\.qagent\.settings"):
        nix.enabled(r'settings."task:a".env.A = "x\nB=y";')


def test_the_vm_tests_configuration_and_scripts_are_valid(nix):
    test = nix.evaluate(f"(pkgs.testers.runNixOSTest {nix.project}/nix/test.nix).facts")
    compile(test["testScript"], "testScript", "exec")
    assert_passes_check(nix.ini(test["nodes"]["machine"]))


def test_the_manuals_example_is_valid(nix):
    example = re.findall(r"```nix\n(.*?)```", (ROOT / "docs/nixos.md").read_text(), re.S)[1]
    machine = nix.machine(example)
    assert_passes_check(nix.ini(machine))
    settings = machine["systemd"]["services"]["qagent"]["serviceConfig"]
    assert settings["LoadCredential"] == ["broker-password:/run/secrets/rabbitmq"]


@pytest.mark.parametrize(
    "keys",
    [
        'to = "ntfy://hunter2";',
        'env_file = "/e"; To = "ntfy://hunter2";',
        r'env_file = "/e"; to = [ "\${TO}" "ntfy://hunter2" ];',
        r'env_file = "/e"; to = "\${TO:-ntfy://hunter2}";',
        r'env_file = "/e"; to = "\${TO}"; heartbeat = "https://\${HOST}/hunter2";',
        r'env_file = "${builtins.storeDir}/x-env"; to = "\${TO}";',
        r'env_file = /etc/hostname; to = "\${TO}";',
    ],
)
def test_an_address_of_notices_that_would_reach_the_store_is_refused(nix, keys):
    with pytest.raises(ValueError, match="Give it an env_file"):
        nix.enabled(f"settings.notify = {{ {keys} }};")


def test_the_addresses_of_notices_come_from_an_env_file(nix):
    keys = r'env_file = "/e"; to = [ "\${TO}" "ntfy://\${TOPIC}" ]; heartbeat = null;'
    machine = nix.enabled(f"settings.notify = {{ {keys} }};")
    assert "${TO}" in nix.ini(machine).read_text()
