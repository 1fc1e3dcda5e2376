"""Provision a Debian host with qagent installed, and open a shell or run a command on it."""

import argparse
import subprocess
import sys

from tests.provision import KINDS, provision


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.provision", description=__doc__)
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("suite", choices=["bookworm", "trixie"])
    parser.add_argument("--run", metavar="COMMAND", help="a shell command, in place of a shell")
    parser.add_argument("--no-rabbitmq", dest="rabbitmq", action="store_false")
    parser.add_argument("--no-install", dest="install", action="store_false", help="omit qagent")
    vm = parser.add_argument_group("for a vm", argument_default=argparse.SUPPRESS)
    vm.add_argument("--memory", type=int, metavar="MIB")
    vm.add_argument("--cpus", type=int)
    vm.add_argument("--network", action="store_true", help="let it reach apt's archives")
    options = vars(parser.parse_args())
    if options["kind"] != "vm" and options.keys() & {"memory", "cpus", "network"}:
        parser.error("--memory, --cpus and --network are for a vm")
    command = options.pop("run")
    try:
        with provision(**options) as machine:
            return subprocess.call(machine.shell(command))
    except (PermissionError, RuntimeError) as error:
        return str(error)


if __name__ == "__main__":
    sys.exit(main())
