"""A Debian sid system with the newest frameworks, in the places where tests find Debian 12's."""

import datetime
import shutil
import sys
from pathlib import Path

from tests.provision import image
from tests.provision.cache import cached, output

PROJECT = Path(__file__).parents[2]
SERVERS = ("mariadb-server", "postgresql", "rabbitmq-server", "redis-server")
TOOLS = ("composer", "openssl", "php-intl", "procps", "python3-pip", "tzdata")
LIBRARIES = (
    *("croniter", "pika", "psutil", "psycopg", "pymysql", "rich", "sdnotify", "yaml"),
    *("hypothesis", "prometheus-client", "pytest", "pytest-timeout", "pytest-xdist"),
)
FROM_PYPI = ("celery", "redis", "rq")

SETUP = """
echo '127.0.0.1 localhost qagent-test' >/etc/hosts
echo /tmp/project >/usr/lib/python3/dist-packages/qagent.pth
ln -s /usr/local/bin/celery /usr/local/bin/rq /usr/bin/
# Debian has moved the files that Laravel looks for here.
ln -s php/Illuminate/config /usr/share/config
"""


def tree():
    """The root directory. It is built anew each week, since "the newest" moves."""
    packages = [*SERVERS, *TOOLS, *_php_packages(), *(f"python3-{name}" for name in LIBRARIES)]
    recipe = image.recipe_of("sid", packages, SETUP)
    week = datetime.date.today().isocalendar()[:2]

    def build(directory):
        image.bootstrap(directory / "root", *recipe)
        _install_from_pypi(directory / "root")

    return cached("current", (recipe, FROM_PYPI, week), build, keep_days=1) / "root"


def _php_packages():
    """Those that `make test` installs."""
    files = (PROJECT / "tests/packages").glob("*.txt")
    lines = [line for file in files for line in file.read_text().splitlines()]
    return [line.split()[0] for line in lines if line.startswith("php")]


def _install_from_pypi(root):
    """This host's pip downloads, since it knows how to reach the index."""
    python = (root / "usr/bin/python3").readlink().name.removeprefix("python")
    output(
        *(sys.executable, "-m", "pip", "download", "--no-cache-dir", f"--dest={root}/wheels"),
        *(f"--python-version={python}", "--only-binary=:all:", *FROM_PYPI),
    )
    output(
        *("chroot", root, "pip", "install", "--break-system-packages", "--ignore-installed"),
        *("--no-index", "--find-links=/wheels", *FROM_PYPI),
        env={"PATH": "/usr/sbin:/usr/bin"},
    )
    shutil.rmtree(root / "wheels")
