"""Throw-away Debian hosts with the working tree's package installed. Needs root.

    with provision("vm", "trixie", memory=512, rabbitmq=False) as machine:
        machine.write("/etc/qagent.ini.d/test.ini", "...")
        machine.run("systemctl start qagent")
        machine.reboot()
        assert machine.host.service("qagent").is_enabled    # testinfra

See `Machine` for the rest. Any number may run at once.
"""

import contextlib
import os

from tests.provision import package
from tests.provision.nspawn import Container
from tests.provision.qemu import VirtualMachine

KINDS = {"nspawn": Container, "vm": VirtualMachine}
NO_SPINNING = 'SERVER_ADDITIONAL_ERL_ARGS="+sbwt none +sbwtdcpu none +sbwtdio none"\n'


@contextlib.contextmanager
def provision(kind, suite="bookworm", *, rabbitmq=True, install=True, packages=(), **hardware):
    """Boot a host, and destroy it afterwards.

    `rabbitmq` starts a broker inside. Without `install` the host has neither qagent nor its
    dependencies. `packages` are more Debian packages, and each set of them is an image of its
    own. `hardware` is for a VM: `memory` in MiB, `cpus` and `network`.
    """
    if os.geteuid() != 0:
        raise PermissionError("provisioning a host needs root; `make test` uses sudo for it")
    deb = package.build() if install else None
    needed = package.dependencies(deb) if deb else []
    with contextlib.closing(KINDS[kind](suite, [*needed, *packages], **hardware)) as machine:
        machine.power_on()
        machine.wait_for_boot()
        if deb:
            machine.install(deb)
        if rabbitmq:
            machine.write("/etc/rabbitmq/rabbitmq-env.conf", NO_SPINNING)
            machine.run("systemctl enable --now rabbitmq-server")
        yield machine
