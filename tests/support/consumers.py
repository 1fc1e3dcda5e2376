"""Consumer sections on spool queues, for the `agent` fixture."""

from tests.support.scrape import SAY

# Scaling in tenths of a second. Pass FAST to `agent.configure`, and BRISK to a section.
FAST = {"autoscaler_interval": "100ms", "poll_interval": "50ms"}
BRISK = {"smoothing_window": 0, "scale_up_cooldown": 0, "scale_down_cooldown": "300ms"}


def loop(job="sleep 0.02", events=False):
    """A worker that takes messages until TERM, and always finishes the one in hand."""
    say = SAY if events else "say() { :; }\n"
    return f"""{say}trap 'record term; stop=1' TERM
say alive
record ready
until [ "$stop" ]; do
    if take; then
        say received "$QAGENT_QUEUE"; {job}; record done; say handled "$QAGENT_QUEUE"
    else
        sleep 0.05
    fi
done"""


def consumer(agent, name, body=None, **keys):
    """The text of a section that watches the spool queue `name`."""
    agent.fill(name, 0)
    keys = {"queues": name, "command": agent.worker(body or loop()), **keys}
    lines = [f"[consumer:{name}]", "source = directory", "spool = spool"]
    return "\n".join([*lines, *(f"{key} = {value}" for key, value in keys.items()), ""])


def live(agent, queue=None):
    """The ids of the workers that are ready and have not ended."""
    ready, ended = ({row[1] for row in agent.records(kind, queue)} for kind in ("ready", "end"))
    return ready - ended


def wait_for_size(agent, queue, size):
    agent.wait_for(lambda: len(live(agent, queue)) == size, f"{size} workers of {queue}")


def wait_for_records(agent, kind, count, queue=None):
    agent.wait_for(lambda: len(agent.records(kind, queue)) >= count, f"{count} times {kind}")
