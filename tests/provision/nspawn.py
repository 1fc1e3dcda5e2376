"""A container with a real systemd, at full speed. Memory limits have no effect in it."""

import os
import signal
from pathlib import Path

import psutil

from tests.provision import image
from tests.provision.machine import Machine
from tests.support.daemon import Daemon

# Runs in a mount namespace of its own, so the overlay goes when the container does. nspawn exits
# with 133 to ask for a reboot.
BOOT = """
root=$1; shift
for cgroup; do echo $$ >"$cgroup/cgroup.procs"; done
mkdir upper work root
mount -t overlay overlay -o "lowerdir=$root,upperdir=upper,workdir=work" root
trap : TERM
while :; do
    systemd-nspawn --directory=root --machine="qagent-$$" --register=no --keep-unit \
        --private-network --link-journal=no --console=read-only --boot && break
    [ $? = 133 ] || exit 1
done
"""
PATH = "/usr/sbin:/usr/bin:/sbin:/bin"


class Container(Machine):
    def __init__(self, suite, packages):
        self._root = image.tree(suite, packages)
        super().__init__()
        self._cgroups = [parent / self.directory.name for parent in _own_cgroups()]

    def power_on(self):
        # nspawn builds its tree in the cgroup that it starts in: two in one would share services.
        for cgroup in self._cgroups:
            cgroup.mkdir()
        self.daemon = Daemon(
            ["unshare", "--mount", "sh", "-ec", BOOT, "sh", self._root, *self._cgroups],
            self.directory / "console",
            orphan_signal="TERM",
            cwd=self.directory,
            env={"PATH": PATH, "SYSTEMD_NSPAWN_UNIFIED_HIERARCHY": "1"},
        )

    def power_off(self):
        if init := self._init():
            os.kill(init, signal.SIGKILL)
        self.daemon.stop()
        for cgroup in self._cgroups:
            for directory, _, _ in os.walk(cgroup, topdown=False):
                os.rmdir(directory)

    def shell(self, command=None):
        init = self._init()
        if not init:
            return ["sh", "-c", "echo the container is not running >&2; exit 255"]
        enter = ["nsenter", f"--target={init}", "--all", "--root", "--wd"]
        environment = ["/usr/bin/env", "-i", f"PATH={PATH}", "HOME=/root", "LANG=C.UTF-8"]
        return [*enter, *environment, *(["sh", "-c", command] if command else ["bash"])]

    def boot_id(self):
        # Not asked inside. A shutdown sends every process SIGSTOP; nsenter then stops with its
        # child and never reaps it, and the container cannot end.
        return self._init()

    def _init(self):
        """The container's PID 1, once that is systemd and so has the container's root."""
        try:
            for nspawn in psutil.Process(self.daemon.pid).children():
                for child in nspawn.children():
                    if child.name() == "systemd":
                        return child.pid
        except psutil.NoSuchProcess:
            pass
        return None


def _own_cgroups():
    """This process's cgroups in the hierarchies by which systemd tracks processes."""
    top = Path("/sys/fs/cgroup")
    mounts = {"": top / "unified" if (top / "unified").is_dir() else top}
    mounts["name=systemd"] = top / "systemd"
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, hierarchy, path = line.split(":", 2)
        if hierarchy in mounts and (mounts[hierarchy] / "cgroup.procs").exists():
            yield mounts[hierarchy] / path.lstrip("/")
