import pytest

from qagent.config.lanes import wildcards
from qagent.config.lanes.wildcards import discovered
from tests.config.support import API


def task(name, queues, command="true {queue}"):
    return f"[task:{name}]\nqueues = {queues}\ncommand = {command}\n"


def listing(config, *names):
    return discovered(config, {each.origin: names for each in config.wildcards})


def test_explicit_lanes_and_the_first_section_win_and_the_order_is_the_files(files):
    config = files.load(
        API
        + task("first", "p.*, s.?")
        + task("rest", "*, p.named")
        + "[consumer:c]\nqueues = p.consumed\ncommand = true"
    )
    found = listing(config, "z", "s.1", "s.10", "p.named", "p.consumed", "p.a", "amq.gen-x")
    assert [(lane.name, lane.section) for lane in found.lanes.values()] == [
        ("p.a", "task:first"),
        ("s.1", "task:first"),
        ("p.named", "task:rest"),
        ("s.10", "task:rest"),
        ("z", "task:rest"),
        ("c", "consumer:c"),
    ]


def test_a_discovered_lane_equals_the_one_named_in_full(files):
    found = listing(files.load(API + task("t", "publish.*")), "publish.a b")
    assert found.lanes == files.load(API + task("t", "publish.a b")).lanes
    assert found.lanes["publish.a b"].launch.argv() == ["true", "publish.a b"]


def test_each_store_gets_its_own_vhosts_queues(files):
    config = files.load(API + "[store:A]\nvhost = a\n[store:B]\nvhost = b\n" + task("t", "*"))
    a, b = (each.origin for each in config.wildcards)
    assert list(discovered(config, {a: ["x"], b: ["x", "y"]}).lanes) == ["A/x", "B/x", "B/y"]
    assert list(discovered(config, {b: ["y"]}).lanes) == ["B/y"]


def test_brackets_and_dots_are_plain(files):
    found = listing(files.load(API + task("t", "a[1].*")), "a[1].x", "a1.x", "a[1]xx", "A[1].x")
    assert list(found.lanes) == ["a[1].x"]


@pytest.mark.parametrize(
    "name",
    [
        "-rf",
        "+x",
        "@file",
        "/etc",
        "a/../b",
        " a",
        "a\nb",
        "\x1b[2J",
        "a\u202eb",
        "\ud800",
        "x" * 256,
    ],
)
def test_an_unsafe_name_is_skipped_with_a_printable_warning(files, name):
    found = listing(files.load(API + task("t", "*")), name, "safe")
    (warning,) = found.warnings
    assert list(found.lanes) == ["safe"]
    assert "skipped 1 queue" in warning
    assert warning.isprintable()


def test_a_new_listing_replaces_the_last(files):
    found = listing(listing(files.load(API + task("t", "*")), "old", "-x"), "new")
    assert (list(found.lanes), found.warnings) == (["new"], ())


def test_discovery_stops_at_the_lane_limit(files, monkeypatch):
    monkeypatch.setattr(wildcards, "MAX_LANES", 3)
    found = listing(files.load(API + task("t", "z, *")), *"abcde")
    assert list(found.lanes) == ["z", "a", "b"]
    assert "skipped 3 queues past the limit" in found.warnings[0]


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        (task("t", "a*"), '"management_url"'),
        (API + "[consumer:c]\nqueues = a*\ncommand = true", "only in a [task:NAME]"),
        (API + task("t", "a*") + "source = directory\nspool = x", "source = broker"),
        *(
            (API + task("t", "a*", command), "$QAGENT_QUEUE")
            for command in (
                "sh -c 'work {queue}'",
                "env A=1 /bin/bash -o pipefail -ec -- 'work \"{queues}\"'",
                "sh -c -o errexit 'work {queue}'",
                "su shop --command='work {queue}'",
                "python3 -c 'work(\"{queue}\")'",
                "php -r 'work(\"{queue}\");'",
                "bin/{queue}",
            )
        ),
    ],
)
def test_wildcards_are_refused_where_they_cannot_work_safely(files, text, remedy):
    assert remedy in files.error(text)


@pytest.mark.parametrize(
    "command", ["sh -c 'work \"$1\"' sh {queue}", "work -c {queue}", "sh work.sh {queue}"]
)
def test_a_name_may_be_a_scripts_argument(files, command):
    assert (
        listing(files.load(API + task("t", "*", command)), "q").lanes["q"].launch.argv()[-1] == "q"
    )
