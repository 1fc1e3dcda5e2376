"""The sources of earlier releases, to compare with and to upgrade from."""

import subprocess
from pathlib import Path

COMMITS = {"0.1.0": "261e6e7", "0.2.0": "f3d214c"}
VERSION = "0.1.0"  # the oldest
ROOT = Path(__file__).parents[2]


def extract(directory, version=VERSION):
    """Needs a clone that has the commit: a shallow one does not."""
    directory.mkdir(parents=True)
    argv = ["git", "-c", "safe.directory=*", "-C", ROOT, "archive", COMMITS[version]]
    archive = subprocess.run(argv, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-x", "-C", directory], input=archive, check=True)
    return directory
