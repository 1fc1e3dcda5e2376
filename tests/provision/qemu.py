"""A virtual machine with its own kernel, and so with memory cgroups and an OOM killer."""

import os
import signal

from tests.provision import image
from tests.provision.machine import Machine
from tests.support.daemon import Daemon, free_port

KERNEL_ARGUMENTS = "root=/dev/vda rw console=ttyS0 quiet mitigations=off fsck.mode=skip"


class VirtualMachine(Machine):
    def __init__(self, suite, packages, *, memory=1024, cpus=1, network=False):
        """`memory` is in MiB. Without `network`, the guest reaches nothing outside itself."""
        self._image = image.disk(suite, packages)
        super().__init__()
        self._size = ["-m", str(memory), "-smp", str(cpus)]
        self._restrict = "off" if network else "on"
        self._port = free_port()

    def power_on(self):
        network = f"user,model=virtio,ipv6=off,restrict={self._restrict}"
        argv = [
            *("qemu-system-x86_64", "-accel", os.environ.get("QAGENT_TEST_ACCEL", "tcg")),
            *(*self._size, "-nodefaults", "-display", "none", "-serial", "stdio"),
            *("-kernel", self._image / "vmlinuz", "-initrd", self._image / "initrd.img"),
            *("-append", KERNEL_ARGUMENTS, "-device", "virtio-rng-pci"),
            *("-drive", f"file={self._image / 'disk'},format=raw,if=virtio,snapshot=on"),
            *("-nic", f"{network},hostfwd=tcp:127.0.0.1:{self._port}-:22"),
        ]
        self.daemon = Daemon(argv, self.directory / "console")

    def power_off(self):
        self.daemon.stop(signal.SIGKILL)

    def shell(self, command=None):
        options = {
            "BatchMode": "yes",
            "ConnectTimeout": "10",
            "ControlMaster": "auto",
            "ControlPath": self.directory / "ssh",
            "ControlPersist": "300",
            "IdentitiesOnly": "yes",
            "IdentityFile": self._image / "key",
            "KexAlgorithms": "curve25519-sha256",  # the default takes seconds under emulation
            "LogLevel": "ERROR",
            "ServerAliveCountMax": "12",
            "ServerAliveInterval": "5",
            "StrictHostKeyChecking": "accept-new",
            "UserKnownHostsFile": self.directory / "known_hosts",
        }
        ssh = ["ssh", "-F", "none", *(f"-o{name}={value}" for name, value in options.items())]
        ssh += ["-p", str(self._port), "root@127.0.0.1"]
        return [*ssh, f"export LANG=C.UTF-8; {command}"] if command else ssh
