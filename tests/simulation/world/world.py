"""One simulated host. A scenario tells it what happens, lets time pass, and looks at the result.

with World(CONFIGURATION, work=Program(boot=0.5)) as world:
    jobs = world.send("mail", 200, seconds=0.2)
    world.run(60)
    assert all(job.done for job in jobs)
"""

import asyncio
import contextlib
import random
import shutil
import tempfile
import textwrap
from collections import Counter, deque
from pathlib import Path
from typing import NamedTuple

from qagent.config.load import load
from qagent.service.control.protocol import Request
from qagent.service.log.messages import Message
from qagent.service.log.writer import log
from qagent.text import Redactor
from tests.simulation.world.broker import Broker, Job
from tests.simulation.world.kernel import Kernel
from tests.simulation.world.loop import BOOTED, VirtualLoop
from tests.simulation.world.programs import MIB
from tests.simulation.world.service import Service

EPOCH = 1_800_000_000  # 2027-01-15 08:00 UTC
TIMELINE_SHOWN = 150
STEP = 0.05  # of `run_until`


class Cut(NamedTuple):
    """A job that was ended from outside its worker."""

    at: float
    lane: str
    job: Job
    why: str


class World:
    """Each keyword that is not named here is a command of the configuration, with its Program."""

    def __init__(self, configuration, runner=None, *, memory=64_000 * MIB, seed=0, **programs):
        self.seed = seed
        self.epoch = EPOCH  # a scenario steps the wall clock by changing it
        self.programs = programs
        self.runner = runner or Service()
        self.rng = random.Random(seed)
        self.loop = VirtualLoop()
        self.broker = Broker(self.loop, self.rng)
        self.kernel = Kernel(self, memory)
        self.jobs, self.cuts = [], []
        self.notices, self.heartbeats = [], []  # (time, notice), and times
        self.receiver_fault = None
        self.locks = {}  # the job that has each
        self.starts = Counter()  # by lane
        self.most_at_once = 0
        self.timeline = []  # (time, text) of the agent's log and of what the world did
        self.config = None  # as last read
        self.directory = Path(tempfile.mkdtemp(prefix="qs-"))
        self.watchers = []  # told of each start, end, sending and taking
        self._lanes = {}  # names, by launch
        self._errors = []
        self._running = self._time_up = None
        self.configure(configuration)

    def __enter__(self):
        self._log_before = log.sink, log.redact
        log.sink, log.redact = self._logged, Redactor()
        return self

    def __exit__(self, kind, error, traceback):
        if error:
            error.add_note(f"seed {self.seed}; the timeline ends:\n{self.story(TIMELINE_SHOWN)}")
        self.loop.set_exception_handler(lambda loop, context: None)
        log.sink = lambda batch: None
        if tasks := asyncio.all_tasks(self.loop):
            for task in tasks:
                task.cancel()
            self.loop.run_until_complete(asyncio.wait(tasks))
        self.loop.close()
        log.sink, log.redact = self._log_before
        shutil.rmtree(self.directory)

    # What happens

    def configure(self, text):
        """Write the file. A running agent has yet to reload it."""
        (self.directory / "qagent.ini").write_text(textwrap.dedent(text))
        (self.directory / "qagent.ini.d").mkdir(exist_ok=True)
        (self.directory / "qagent.ini.d/places.ini").write_text(
            "[agent]\nstate_directory = ../state\nsocket = ../socket\n"
        )
        self.load()

    def send(self, queue, number=1, seconds=0.1, **job):
        jobs = [Job(queue, seconds, sent=self.now, **job) for _ in range(number)]
        self.jobs += jobs
        for each in jobs:
            self.broker.queue(queue).put(each)
        for watcher in self.watchers:
            watcher.sent(queue)
        if job.get("body"):
            self.kernel.watch_memory()
        return jobs

    def stream(self, queue, per_second, lasting, **job):
        """Send messages at random moments from now on."""
        ends = self.now + lasting

        def send_later():
            if self.now + (gap := self.rng.expovariate(per_second)) < ends:
                self.after(gap, lambda: (self.send(queue, **job), send_later()))

        send_later()

    def purge(self, jobs):
        """Withdraw those of these that still wait."""
        unwanted = set(jobs)
        for queue in self.broker.queues.values():
            gone = {job for job in queue.ready if job in unwanted}
            queue.ready = deque(job for job in queue.ready if job not in gone)
            queue.bodies -= sum(job.body for job in gone)
            self.jobs = [job for job in self.jobs if job not in gone]

    def crash(self, lane, code=1, number=None):
        """Its workers, or that many of them, exit at this moment."""
        self.note(f"{lane} crashes with exit code {code}")
        for process in self.processes(lane)[:number]:
            process.end(code)

    def change(self, program, **traits):
        self.note(f"{program} changes: {traits}")
        vars(self.programs[program]).update(traits)
        for process in list(self.kernel.processes.values()):
            if process.program is self.programs[program] and process.booted and not process.job:
                process.wake()

    def after(self, seconds, action, *arguments):
        self.loop.call_later(seconds, action, *arguments)

    def command(self, name, *lanes, **fields):
        """The agent's reply, as over its socket. Raises Refused."""
        self.run_until(lambda: self.runner.answer)
        if name != "status":
            self.note(f"qagent {name} {' '.join(lanes)} {fields or ''}")
        return self.loop.run_until_complete(self.runner.answer(Request(name, lanes, **fields)))

    def stop(self):
        self.loop.call_soon(self.runner.stop)
        self.run_until(self._running.done, within=3600)

    def start(self, runner):
        """Follow one that has stopped."""
        self.runner, self._running = runner, None

    # Time

    @property
    def now(self):
        return self.loop.time() - BOOTED

    @property
    def wall(self):
        return self.epoch + self.now

    def run(self, seconds):
        if self._running is None:
            self.loop.set_exception_handler(lambda loop, context: self.fail(str(context)))
            self._running = self.loop.create_task(self.runner.run(self))
        self._time_up = self.loop.create_task(asyncio.sleep(seconds))
        with contextlib.suppress(asyncio.CancelledError):
            self.loop.run_until_complete(self._time_up)
        if self._errors:
            raise self._errors[0]
        if self._running.done():
            self._running.result()

    def run_until(self, condition, within=600, what="it", step=STEP):
        """Return how long it took."""
        began = self.now
        while not condition():
            assert self.now - began < within, f"{what} has not come within {within} s"
            self.run(step)
        return self.now - began

    def drain(self, jobs, within=600):
        """Return how long it took until each of these that can succeed had."""
        left = [job for job in reversed(jobs) if not job.fails]

        def done():
            while left and left[-1].done:
                left.pop()
            return not left

        return self.run_until(done, within)

    # What there is to see

    def processes(self, lane):
        return [each for each in self.kernel.processes.values() if each.lane == lane]

    def working(self, lane):
        return sum(process.working for process in self.processes(lane))

    def depth(self, queue):
        return len(self.broker.queue(queue).ready)

    def done(self, queue=None):
        return sum(job.done is not None for job in self.jobs if queue in (None, job.queue))

    def status(self, lane=None):
        status = self.command("status")
        return next(each for each in status["lanes"] if each["name"] == lane) if lane else status

    def said(self, text):
        return [line for _, line in self.timeline if text in line]

    def story(self, last=0):
        return "\n".join(f"{at:9.3f}  {text}" for at, text in self.timeline[-last:])

    # For the parts of the world

    def load(self):
        self.config = load(str(self.directory / "qagent.ini"), {}, running=True)
        self._lanes |= {spec.launch: spec.name for spec in self.config.lanes.values()}
        return self.config

    async def take_notice(self, channel, notice):
        if self.receiver_fault:
            return self.receiver_fault
        if notice:
            self.note(f"notice: {notice['title']}")
            self.notices.append((self.now, notice))
        else:
            self.heartbeats.append(self.now)
        return None

    def lane_of(self, launch):
        return self._lanes.get(launch) or launch.queues[0]  # a wildcard found it

    def note(self, text):
        self.timeline.append((self.now, f"* {text}"))

    def fail(self, text):
        """From within the loop, where an exception would be the agent's to handle."""
        self.note(f"FAILED: {text}")
        self._errors.append(AssertionError(text))
        self.loop.call_soon(self._time_up.cancel)

    def process_started(self, process):
        self.starts[process.lane] += 1
        self.most_at_once = max(self.most_at_once, len(self.kernel.processes))
        self.note(f"{process.lane} pid {process.pid} starts")
        for watcher in self.watchers:
            watcher.started(process)

    def process_ended(self, process, code):
        self.note(f"{process.lane} pid {process.pid} exits {code}")
        for watcher in self.watchers:
            watcher.ended(process, code)

    def job_taken(self, process, job):
        if job.taken is None:
            job.taken = self.now
        for watcher in self.watchers:
            watcher.taken(process, job)
        if job.memory or process.program.leak:
            self.kernel.about_memory = True
            self.kernel.watch_memory()

    def job_ended_early(self, process, job, why):
        if why:
            self.cuts.append(Cut(self.now, process.lane, job, why))
            self.note(f"{process.lane} pid {process.pid}: its job is {why}")
        if why and process.program.acks_early:
            job.lost = True
        elif job.fails == "once" and not why:
            job.done = self.now
        else:
            self.broker.queue(job.queue).put(job, head=True)

    def _logged(self, batch):
        for text in batch.texts:
            self.timeline.append((self.now, text.replace(str(self.directory), "")))
        if batch.fields.get("MESSAGE_ID") == Message.FAULT.id:
            self.fail(batch.texts[0])
