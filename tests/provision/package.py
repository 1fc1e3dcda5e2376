"""The Debian package of the working tree."""

import hashlib
import tempfile
from pathlib import Path

from tests.provision.cache import cached, output
from tests.support import release

PROJECT = Path(__file__).parents[2]
SOURCES = (PROJECT / "packaging/sources.txt").read_text().split()


def build():
    """The package's path; it is built again when one of its sources has changed."""

    def build_into(directory):
        output(PROJECT / "packaging/build-deb", directory)

    return next(cached("package", list(_sources()), build_into, keep_days=1).glob("*.deb"))


def build_release(version):
    """The package of an earlier release, built by that release's own script."""

    def build_into(directory):
        with tempfile.TemporaryDirectory() as work:
            source = release.extract(Path(work) / "source", version)
            output(source / "packaging/build-deb", directory)

    recipe = [release.COMMITS[version]]
    return next(cached("release", recipe, build_into, keep_days=1).glob("*.deb"))


def dependencies(deb):
    """The packages that apt would bring with it, taking the first of any alternatives."""
    depends = output("dpkg-deb", "--field", deb, "Depends")
    return [entry.split()[0].partition(":")[0] for entry in depends.split(",")]


def _sources():
    for name in SOURCES:
        for path in sorted([PROJECT / name, *(PROJECT / name).rglob("*")]):
            if path.is_file() and "__pycache__" not in path.parts:
                yield str(path.relative_to(PROJECT)), hashlib.sha256(path.read_bytes()).hexdigest()
