"""Debian systems made from nothing, with this host's own apt sources."""

import platform
import shutil

from tests.provision.cache import cached, output

BASE = ("systemd", "systemd-sysv", "dbus", "needrestart", "procps", "rabbitmq-server")
# Servers, and what the applications of tests/support need: here, since a second image costs more.
CONTAINER = (
    *("mariadb-server", "redis-server", "python3-redis", "supervisor"),
    *("php-cli", "php-redis", "php-sqlite3", "php-laravel-framework"),
    *("php-doctrine-dbal", "php-doctrine-persistence", "php-symfony-doctrine-messenger"),
    *("php-symfony-console", "php-symfony-dotenv", "php-symfony-framework-bundle"),
    *("php-symfony-messenger", "php-symfony-redis-messenger", "php-symfony-yaml"),
)
VM = ("linux-image-cloud-amd64", "udev", "openssh-server", "php-cli")

# RabbitMQ is installed but starts on request: emulated, it takes longer than the rest of the boot.
SETUP = """
echo qagent-test >/etc/hostname
echo '127.0.0.1 localhost qagent-test' >/etc/hosts
: >/etc/machine-id
systemctl disable rabbitmq-server.service
systemctl mask apt-daily.timer apt-daily-upgrade.timer e2scrub_reap.service logrotate.timer
mkdir -p /etc/systemd/system/rabbitmq-server.service.d
printf '[Service]\\nLimitNOFILE=4096\\n' >/etc/systemd/system/rabbitmq-server.service.d/test.conf
"""

CONTAINER_SETUP = "systemctl disable mariadb.service redis-server.service supervisor.service\n"

VM_SETUP = """
printf '[Match]\\nType=ether\\n[Network]\\nAddress=10.0.2.15/24\\nGateway=10.0.2.2\\n' \
    >/etc/systemd/network/qemu.network
printf 'IPv6AcceptRA=no\\nLinkLocalAddressing=no\\n' >>/etc/systemd/network/qemu.network
echo 'nameserver 10.0.2.3' >/etc/resolv.conf
echo 'UsePAM no' >/etc/ssh/sshd_config.d/test.conf
systemctl enable systemd-networkd.service
ssh-keygen -q -t ed25519 -N '' -f /root/key
install -D -m 600 /root/key.pub /root/.ssh/authorized_keys
"""


def tree(suite, packages):
    """A root directory for nspawn."""
    recipe = recipe_of(suite, [*BASE, *CONTAINER, *packages], SETUP + CONTAINER_SETUP)

    def build(directory):
        bootstrap(directory / "root", *recipe)

    return cached(f"tree-{suite}", recipe, build, keep_days=14) / "root"


def disk(suite, packages):
    """A directory for QEMU, holding `disk`, `vmlinuz`, `initrd.img` and root's ssh `key`."""
    recipe = recipe_of(suite, [*BASE, *VM, *packages], SETUP + VM_SETUP)

    def build(directory):
        root = directory / "root"
        bootstrap(root, *recipe)
        for name in ("vmlinuz", "initrd.img"):
            shutil.copy(root / name, directory / name)
        (root / "root/key").rename(directory / "key")
        output("mke2fs", "-q", "-t", "ext4", "-d", root, directory / "disk", "4G")
        shutil.rmtree(root)

    return cached(f"disk-{suite}", recipe, build, keep_days=14)


def recipe_of(suite, packages, setup):
    """All that a system depends on. `setup` is a shell script that runs in it."""
    return suite, sorted(set(packages)), setup, _sources(suite), _apt_options()


def bootstrap(root, suite, packages, setup, sources, apt_options):
    output(
        *("unshare", "--mount"),  # so that mmdebstrap's mounts cannot outlive it
        *("mmdebstrap", "--mode=root", "--variant=apt", f"--include={','.join(packages)}"),
        *(f"--aptopt={option}" for option in apt_options),
        "--dpkgopt=force-unsafe-io",
        '--customize-hook=chroot "$1" sh -ec "$SETUP"',
        *(suite, root, *sources),
        env={"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "SETUP": setup},
    )


def _sources(suite):
    """The Debian archives that this host uses, for another release."""
    here = platform.freedesktop_os_release()["VERSION_CODENAME"]
    fields = "--format=$(REPO_URI) $(CODENAME)"
    targets = output("apt-get", "indextargets", fields, "Origin: Debian", "Identifier: Packages")
    archives = {tuple(line.split()) for line in targets.splitlines()}
    pockets = ("",) if suite == "sid" else ("", "-updates", "-security")
    sources = [
        f"deb {uri} {release.replace(here, suite)} main"
        for uri, release in sorted(archives)
        if release in [here + pocket for pocket in pockets]
    ]
    if not sources:
        raise RuntimeError("apt knows no Debian archive on this host; run: apt-get update")
    return sources


def _apt_options():
    """How this host's apt reaches its archives."""
    names = ("http::Proxy", "https::Proxy", "Check-Date", "Check-Valid-Until")
    return output("apt-config", "dump", *(f"Acquire::{name}" for name in names)).splitlines()
