"""The source of the last release, to compare with and to upgrade from."""

import subprocess
from pathlib import Path

VERSION, COMMIT = "0.1.0", "261e6e7"
ROOT = Path(__file__).parents[2]


def extract(directory):
    """Needs a clone that has the commit: a shallow one does not."""
    directory.mkdir(parents=True)
    argv = ["git", "-c", "safe.directory=*", "-C", ROOT, "archive", COMMIT]
    archive = subprocess.run(argv, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-x", "-C", directory], input=archive, check=True)
    return directory
