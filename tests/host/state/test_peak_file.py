import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from qagent.host.state import peak_file
from qagent.host.state.peak_file import PeakRecord

FIXTURE = Path(__file__).parents[2] / "fixtures/state-version-1.json"


def test_version_1_opens_and_is_what_gets_written(tmp_path):
    lanes, sections = peak_file.load(str(FIXTURE))
    assert lanes == {"DE/publish.price": PeakRecord(410 << 20, 2.5), "mail": PeakRecord(60 << 20)}
    peak_file.save(str(tmp_path / "new/state.json"), lanes, sections)
    assert json.loads((tmp_path / "new/state.json").read_text()) == json.loads(FIXTURE.read_text())


def test_recent_sizes_open_and_are_what_gets_written(tmp_path):
    fixture = FIXTURE.with_name("state-version-1-with-recent.json")
    lanes, sections = peak_file.load(str(fixture))
    assert lanes["mail"] == PeakRecord(60 << 20, 2.5, ((60 << 20, 90), (50 << 20, 3)))
    peak_file.save(str(tmp_path / "state.json"), lanes, sections)
    assert json.loads((tmp_path / "state.json").read_text()) == json.loads(fixture.read_text())


def test_any_lane_name_survives(tmp_path):
    lanes = {'ü/"\n\udcff': PeakRecord(1, 0.5)}
    peak_file.save(path := str(tmp_path / "state.json"), lanes, {})
    assert peak_file.load(path) == (lanes, {})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_an_editor_reads_the_same(tmp_path, encoding):
    (path := tmp_path / "state.json").write_text(FIXTURE.read_text(), encoding, newline="\r\n")
    assert peak_file.load(str(path)) == peak_file.load(str(FIXTURE))


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"\0" * 50,
        b"\xff\xfe\xfd",
        pytest.param(b"[" * 100_000, id="deep"),
        b"[]",
        b'{"version": "1"}',
        b'{"version": 1, "lanes": []}',
        b'{"version": 1, "lanes": {"a": 5}}',
        b'{"version": 1, "lanes": {"a": {"peak": NaN}}}',
        b'{"version": 1, "lanes": {"a": {"peak": -1}}}',
        b'{"version": 1, "lanes": {"a": {"peak": 1, "run_time": "long"}}}',
        b'{"version": 1, "lanes": {"a": {"peak": 1, "recent": [1, 2]}}}',
        b'{"version": 1, "lanes": {"a": {"peak": 1, "recent": [[1, -2]]}}}',
    ],
)
def test_damage_is_recognised(tmp_path, data):
    (path := tmp_path / "state.json").write_bytes(data)
    with pytest.raises(peak_file.Damaged):
        peak_file.load(str(path))


def test_a_kill_in_the_middle_of_saving_leaves_the_old_file(tmp_path):
    (path := tmp_path / "state.json").write_bytes(FIXTURE.read_bytes())
    # The kernel signals the write that passes a limit on file size, and that becomes the SIGKILL.
    script = f"""
import os, resource, signal
from qagent.host.state import peak_file
signal.signal(signal.SIGXFSZ, lambda *_: os.kill(os.getpid(), signal.SIGKILL))
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
peak_file.save({str(path)!r}, {{str(n): peak_file.PeakRecord(n) for n in range(5000)}}, {{}})
"""
    assert subprocess.run([sys.executable, "-Bc", script]).returncode == -signal.SIGKILL
    assert (tmp_path / "state.json.new").stat().st_size == 20_000
    assert peak_file.load(str(path)) == peak_file.load(str(FIXTURE))
    peak_file.save(str(path), {"a": PeakRecord(1)}, {})
    assert [file.name for file in tmp_path.iterdir()] == ["state.json"]
