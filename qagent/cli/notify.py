"""`qagent notify --test`: a notice through each channel, and what became of it."""

import argparse
import sys

from qagent.exits import Exit

HELP = "send a test notice through each channel of [notify]"
EXAMPLES = """\
qagent notify --test    exits 1 if any channel fails
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--test", action="store_true", required=True, help="send it, and fetch the heartbeat"
    )


def main(args: argparse.Namespace) -> int:
    import asyncio

    from qagent.config.load import load
    from qagent.host.processes.capture import Capturer
    from qagent.host.processes.trees import Processes
    from qagent.runtime.notices.wording import test_notice
    from qagent.service.notices.sender import Sender

    config = load(args.config)
    channels = [each for each in (*config.notify.channels, config.notify.pulse) if each]
    if not channels:
        remedy = 'add [notify] with "to", "command" or "heartbeat"'
        print(f"{config.path} names nobody to tell; {remedy}", file=sys.stderr)
        return Exit.BAD_CONFIG

    async def send_all() -> list[str | None]:
        processes = Processes()
        send, notice = Sender(Capturer(processes)), test_notice()
        try:
            tries = (send(each, None if each.key == "heartbeat" else notice) for each in channels)
            return await asyncio.gather(*tries)
        finally:
            await processes.close()

    faults = asyncio.run(send_all())
    for channel, fault in zip(channels, faults, strict=True):
        done = "fetched" if channel.key == "heartbeat" else "sent"
        print(f"{channel.label}: {f'FAILED: {config.redact(fault)}' if fault else done}")
    if any(faults):
        return Exit.FAILED
    print("If you have changed [notify], run `qagent reload` so that the agent uses it.")
    return Exit.OK
