"""Things that are slow to build, kept outside the checkout and shared by concurrent runs."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

CACHE = Path(os.environ.get("QAGENT_TEST_CACHE", "/var/cache/qagent-test"))
DAY = 86400


def cached(name, recipe, build, *, keep_days):
    """The directory that `build(directory)` fills, built once for each `recipe`."""
    CACHE.mkdir(mode=0o700, parents=True, exist_ok=True)
    digest = hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]
    directory = CACHE / f"{name}-{digest}"
    with open(CACHE / f"{name}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        for other in CACHE.glob(f"{name}-{'?' * len(digest)}"):
            if other != directory and other.stat().st_mtime < time.time() - keep_days * DAY:
                _remove(other)
        if not (directory / "complete").exists():
            print(f"Building {directory}...", file=sys.stderr)
            _remove(directory)
            directory.mkdir()
            build(directory)
            (directory / "complete").touch()
        os.utime(directory)
    return directory


def _remove(directory):
    # An interrupted build may have left /proc or /dev mounted inside.
    if str(directory) + "/" in Path("/proc/self/mounts").read_text():
        raise RuntimeError(f"something is still mounted under {directory}; unmount it")
    if directory.exists():
        shutil.rmtree(directory)


def output(*argv, **options):
    """Run a command here and return what it printed; a failure shows the end of that."""
    done = subprocess.run(argv, capture_output=True, text=True, **options)
    if done.returncode:
        said = (done.stdout + done.stderr)[-4000:]
        raise RuntimeError(f"{argv[0]} exited with {done.returncode}:\n{said}")
    return done.stdout
