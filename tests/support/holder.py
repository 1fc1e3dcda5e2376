"""`holder.py SCRIPT [USER]` runs a shell script as the agent runs a worker, in this directory.

It calls each method of `Processes` that is written to the pipe `orders`, and reports in `told`.
"""

import asyncio
import os
import pwd
import signal
import sys
from contextlib import suppress

from qagent.config.model import Account, Launch
from qagent.host.memory.cgroups import Delegation, NotDelegated
from qagent.host.processes.pipes import Streams
from qagent.host.processes.trees import Processes


class Output:
    def take(self, data):
        os.write(2, data)

    def busy(self):
        return False


def tell(line):
    with open("told", "a") as told:
        print(line, file=told)


async def main(script, user=None):
    processes, cgroup, account = Processes(), None, None
    with suppress(NotDelegated):
        cgroup = Delegation().create(None)
    if user:
        entry = pwd.getpwnam(user)
        account = Account(user, entry.pw_uid, entry.pw_gid, (), entry.pw_dir)
    os.mkfifo("orders")
    orders = asyncio.StreamReader()
    await asyncio.get_running_loop().connect_read_pipe(
        lambda: asyncio.StreamReaderProtocol(orders), os.fdopen(os.open("orders", os.O_RDWR))
    )
    streams = Streams(Output(), Output())
    processes.start(Launch(("/bin/sleep", "600")), lambda _: None, streams)  # a neighbour
    launch = Launch(("/bin/bash", "-c", script), account=account)
    pid = processes.start(launch, lambda how: tell(f"exit {how.code}"), streams, cgroup=cgroup)
    tell(pid)
    while (order := (await orders.readline()).decode().strip()) != "close":
        more = (signal.SIGTERM, lambda: None) if order == "signal" else ()
        getattr(processes, order)(pid, *more)
        tell(order)
    await processes.close()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
