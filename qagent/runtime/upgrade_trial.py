"""What a new program does to prove itself, as a child of the agent that it is to replace."""

from qagent.config.brokers import RefusedBroker
from qagent.config.model import Config
from qagent.runtime.upgrade.handover import Handover
from qagent.service.control.client import agent_runs
from qagent.sources import table


def obstacle(config: Config, handover: Handover) -> str | None:
    """Why it could not run. It loads the code that it would, and any fault in that is raised."""
    origins = [queue.origin for lane in config.lanes.values() for queue in lane.queues]
    for kind in {type(each) for each in (*origins, *(x.origin for x in config.wildcards))}:
        if kind is not RefusedBroker:
            table.module_of(kind)
    if config.failure_stores:
        import qagent.runtime.failed.follower  # noqa: F401
    socket = config.places.socket
    if socket != handover.processes.instance and agent_runs(socket):
        return f"another agent holds {socket}.lock"
    if config.http.listen:
        from qagent.runtime import http_listener

        return http_listener.obstacle(config.http.listen, handover.http)
    return None
