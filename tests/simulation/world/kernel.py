"""The made-up host's processes and memory, as the agent is handed them."""

import errno
import signal

from qagent.core.memory.footprint import Size
from qagent.core.memory.headroom import Supply
from qagent.host.memory.meminfo import OwnSize
from qagent.host.memory.sampler import IDLE, LEAST_REST, STEADY, MemorySample
from qagent.host.processes.exits import SIGNALLED, Exited
from qagent.host.processes.php.command import CannotShare
from tests.simulation.world.broker import queue_name
from tests.simulation.world.programs import MIB, Process

AGENT = OwnSize(25 * MIB, 15 * MIB, 25 * MIB)
OOM_CHECK = 0.01
AMPLE = 32 << 30


class Kernel:
    """Memory is finite. When it runs out, the largest worker is killed."""

    def __init__(self, world, memory):
        self.total = memory
        self.others = 0  # what other services use
        self.processes = {}  # by pid
        self.oom_kills = 0
        self.most_used = 0  # by workers; followed closely only while it could pass `total`
        self.about_memory = memory < AMPLE  # or else, as soon as a job takes some
        self._world = world
        self._pids = 100
        self._oom_timer = None

    def used(self):
        used = sum(process.size() for process in self.processes.values())
        self.most_used = max(self.most_used, used)
        return used

    def available(self):
        return max(self._for_workers() - self.used(), 0)

    def _for_workers(self):
        queues = self._world.broker.queues.values()
        return self.total - self.others - sum(queue.bodies for queue in queues)

    def spawn(self, launch, on_exit, events=None):
        world, name = self._world, launch.words[0]
        if name not in world.programs:
            raise OSError(errno.ENOENT, "No such file or directory", name)
        self._pids += 1
        queues = [world.broker.queue(queue_name(launch.vhost, each)) for each in launch.queues]
        process = Process(
            world,
            self._pids,
            world.lane_of(launch),
            world.programs[name],
            queues,
            launch.batch_size,
            on_exit,
            events,
        )
        self.processes[process.pid] = process
        world.process_started(process)
        self.watch_memory()
        return process

    def exited(self, process, code):
        del self.processes[process.pid]
        self._world.process_ended(process, code)
        max_rss = max(process.peak, AGENT.resident)
        self._world.loop.call_soon(process.on_exit, Exited(code, code > SIGNALLED, max_rss))

    def watch_memory(self):
        """Call it whenever something has begun to grow."""
        wanted = sum(process.full_size() for process in self.processes.values())
        if not self._oom_timer and wanted > self._for_workers():
            self._oom_timer = self._world.loop.call_later(OOM_CHECK, self._check_memory)

    def _check_memory(self):
        self._oom_timer = None
        while self.processes and self.used() > self._for_workers():
            self.oom_kills += 1
            victim = max(self.processes.values(), key=Process.size)
            victim.end(SIGNALLED + signal.SIGKILL, "killed by the kernel")
        if self.processes:
            self.watch_memory()


class Processes:
    """The agent's `ProcessControl`."""

    def __init__(self, world):
        self._world = world
        self._kernel = world.kernel

    def claim(self):
        return 0

    def allow_descriptors(self, needed):
        pass

    async def fork(self, launch, *_):
        raise CannotShare("its command is not PHP")

    def shared_size(self):
        return 0

    def retire_idle_parents(self, *, memory_short):
        pass

    def start(self, launch, on_exit, streams, **_):
        return self._kernel.spawn(launch, on_exit, streams.events).pid

    def signal(self, pid, number, on_leftovers, *, whole_tree=False):
        """A wrapper dies of it, and the worker gets it next: its exit is then that of the tree."""
        if not (process := self._kernel.processes.get(pid)):
            return
        if process.stopped_at is None:
            process.stopped_at = self._world.now
        self._world.note(f"{process.lane} pid {pid} gets {signal.Signals(number).name}")
        process.signal(number)

    def kill(self, pid):
        if process := self._kernel.processes.get(pid):
            process.end(SIGNALLED + signal.SIGKILL, "killed by the agent")

    def hold(self, pid):
        if process := self._kernel.processes.get(pid):
            process.hold()

    def release(self, pid):
        if process := self._kernel.processes.get(pid):
            process.release()

    async def close(self):
        for pid in list(self._kernel.processes):
            self.kill(pid)


class Memory:
    """The agent's `MemoryProbe`, on a host that gives it no cgroups."""

    accounted = False

    def __init__(self, world):
        self._loop, self._kernel = world.loop, world.kernel
        self._pids = {}  # by worker id
        self._interval = IDLE.interval
        self._deliver = self._timer = None
        self._sampled_at = 0.0

    def contain(self):
        return "workers are measured and limited by sampling: the host is made up"

    def start(self, deliver):
        self._deliver = deliver
        self._sample_after(0)

    async def close(self):
        self._timer.cancel()

    def group(self, limit, purpose):
        return None

    def watch(self, worker_id, pid, group, forked):
        self._pids[worker_id] = pid

    def forget(self, worker_id, group):
        self._pids.pop(worker_id, None)

    def pace(self, rate):
        """Close samples cost much, and show nothing unless the run is about memory."""
        self._interval = max(rate.interval, 0 if self._kernel.about_memory else STEADY.interval)
        self._sample_after(self._interval)

    def hurry(self):
        self._sample_after(LEAST_REST)

    def delay(self):
        return 0.0

    def oom_kills(self):
        return self._kernel.oom_kills

    def _sample_after(self, rest):
        due = max(self._sampled_at + rest, self._loop.time())
        if self._timer and self._timer.when() <= due + 1e-5:
            return
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_at(due, self._sample)

    def _sample(self):
        kernel, self._timer, self._sampled_at = self._kernel, None, self._loop.time()
        sizes = {
            worker_id: Size(process.size())
            for worker_id, pid in self._pids.items()
            if (process := kernel.processes.get(pid))
        }
        supply = Supply(kernel.total, kernel.available())
        self._deliver(MemorySample(sizes, [supply], own=AGENT, oom_kills=kernel.oom_kills))
        self._sample_after(self._interval)
