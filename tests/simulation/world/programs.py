"""Made-up workers: how they boot, work, grow, fail, hang and treat signals."""

import json
import signal
from dataclasses import dataclass

MIB = 1 << 20
FOR_A_MESSAGE, FOR_EVER = object(), object()  # what a worker may wait for, besides seconds


@dataclass
class Program:
    """What a command does. A change reaches the workers that run, too."""

    boot: float = 0.1
    consumer: bool = False  # otherwise it takes one batch and exits
    memory: int = 20 * MIB
    leak: int = 0  # bytes kept for each job
    reports: bool = False  # sends events
    acks_early: bool = False  # a job that is cut short is then lost
    # On a stop signal: "finish" the job and exit, "die" at once, or "ignore" it.
    on_stop: str = "finish"
    on_second_stop: str = "ignore"  # or "die"
    on_stop_while_booting: str = "die"  # or "ignore": the signal is lost
    wrapped: bool = False  # under a shell script without exec, which a stop signal ends first
    lifetime: float | None = None  # after which it exits between two jobs, with `recycle_code`
    recycle_code: int = 0
    broken: int | None = None  # the code with which it exits once it has booted
    futile: bool = False  # it exits 0 once it has booted, as if it read another queue
    hung: bool = False  # it lives, and takes nothing
    sleep: float | None = None  # between two looks at an empty queue; otherwise it blocks on it
    deaf_when_idle: bool = False  # it acts on a stop signal only after its next job
    job_timeout: float | None = None  # by the wall clock; it then kills itself, as Laravel does
    lasts: float | None = None  # a scheduled job: it reads no queue, and exits with `recycle_code`


class Process:
    """One worker. Its life is a generator that yields whatever it waits for."""

    def __init__(self, world, pid, lane, program, queues, batch, on_exit, events=None):
        self.pid, self.lane, self.program = pid, lane, program
        self.started = world.now
        self.booted = False
        self.job = None
        self.stops = 0  # signals that reached it
        self.stopped_at = None  # when it was first asked to
        self.peak = self.handled = 0
        self.on_exit = on_exit
        self._world, self._queues, self._batch, self._events = world, queues, batch, events
        self._kept = 0
        self.held_at = None
        self.held_for = 0.0
        self._job_began = 0.0
        self._resume = None  # what it does when it is released
        self._timer = self._alarm = None
        self._life = self._live()
        self._step()

    @property
    def working(self):
        """Whether it would take a message, or has one."""
        return self.booted and (self.job is not None or not (self.stops or self.program.hung))

    def size(self):
        program, job = self.program, self.job
        size = program.memory + self._kept
        if not self.booted:
            size = int(size * min(self._age / program.boot, 1))
        elif job and job.memory:
            grown = (self._age - self._job_began - job.delay) / job.ramp
            size += int(job.memory * min(max(grown, 0), 1))
        if size > self.peak:
            self.peak = size
        return size

    def full_size(self):
        return self.program.memory + self._kept + (self.job.memory if self.job else 0)

    def hold(self):
        if self.held_at is not None:
            return
        self.held_at, loop = self._world.now, self._world.loop
        if self._sleeping:
            left = max(self._timer.when() - loop.time(), 0)
            self._resume = lambda: self._sleep(left)
        else:
            self._resume = self.wake
        self._stop_waiting()

    def release(self):
        if self.held_at is not None:
            self.held_for += self._world.now - self.held_at
            self.held_at = None
            self._resume()
            if self._alarm and self._alarm.when() <= self._world.loop.time():
                self._alarm = self._world.loop.call_later(0, self._time_out)

    def signal(self, number):
        self.release()
        program = self.program
        if not self.booted:
            answer = program.on_stop_while_booting
        else:
            answer = program.on_second_stop if self.stops else program.on_stop
        if answer == "die":
            self.end(128 + number, f"cut short by {signal.Signals(number).name}")
        elif answer == "finish":
            self.stops += 1
            if self.job:
                self.job.signalled += 1
            elif not program.deaf_when_idle:
                self.wake()

    def wake(self):
        if self.held_at is not None:
            return
        self._stop_waiting()
        self._timer = self._world.loop.call_soon(self._step)

    def end(self, code, why=None):
        """`why` is given if a job in hand is not this worker's own doing."""
        if self._life is None:
            return
        self.size()
        self._life = None
        self._stop_waiting()
        if job := self.job:
            self._put_down()
            self._world.job_ended_early(self, job, why)
        self._world.kernel.exited(self, code)
        for queue in self._queues:  # it may have been woken for a message that it will never take
            if queue.ready and queue.idle:
                queue.idle.pop(0).wake()

    @property
    def _age(self):
        """The seconds for which it has run."""
        until = self._world.now if self.held_at is None else self.held_at
        return until - self.started - self.held_for

    def _time_out(self):
        """A worker that is held gets its alarm when it goes on."""
        if self.job and self.held_at is None:
            self.end(128 + signal.SIGKILL, "ended by its own timeout")

    def _put_down(self):
        job, self.job = self.job, None
        self._world.broker.queue(job.queue).in_hand -= 1
        if self._world.locks.get(job.lock) is job:
            del self._world.locks[job.lock]
        if self._alarm:
            self._alarm.cancel()
            self._alarm = None

    def _sleep(self, seconds):
        self._sleeping, self._timer = True, self._world.loop.call_later(seconds, self._step)

    def _stop_waiting(self):
        self._sleeping = False
        if self._timer:
            self._timer.cancel()
        for queue in self._queues:
            if self in queue.idle:
                queue.idle.remove(self)

    def _step(self):
        self._sleeping = False
        try:
            wait = next(self._life)
        except StopIteration as done:
            self.end(done.value)
            return
        if wait is FOR_A_MESSAGE:
            for queue in self._queues:
                queue.idle.append(self)
            left = self._life_left()
            self._timer = None if left is None else self._world.loop.call_later(left, self.wake)
        elif wait is not FOR_EVER:
            self._sleep(wait)

    def _life_left(self):
        lifetime = self.program.lifetime
        return None if lifetime is None else self.started + lifetime - self._world.now

    def _live(self):
        program = self.program
        yield program.boot * self._world.rng.uniform(0.9, 1)
        self.booted = True
        if program.broken is None:
            self._say(event="alive", idle=True)
        if program.lasts is not None:
            yield program.lasts
            return program.recycle_code
        blocked = False
        while program.broken is None:
            if (self.stops and not (blocked and program.deaf_when_idle)) or program.futile:
                return 0
            if (left := self._life_left()) is not None and left <= 0:
                return program.recycle_code
            if program.hung:
                yield FOR_EVER
            elif queue := next((each for each in self._queues if each.ready), None):
                blocked = False
                if not (yield from self._handle(queue.take())):
                    return 1
                if not program.consumer and self.handled == self._batch:
                    return 0
            elif program.consumer:
                blocked = True
                yield program.sleep or FOR_A_MESSAGE
            else:
                return 0
        return program.broken

    def _handle(self, job):
        world = self._world
        self.job, self._job_began = job, self._age
        world.broker.queue(job.queue).in_hand += 1
        if self.program.job_timeout:
            self._alarm = world.loop.call_later(self.program.job_timeout, self._time_out)
        world.job_taken(self, job)
        self._say(event="received", queue=job.queue)
        if job.lock_after:
            yield job.lock_after
        while job.lock and world.locks.setdefault(job.lock, job) is not job:
            yield 0.1
        yield job.seconds - job.lock_after
        while job.waits_for and not job.waits_for.done:
            yield 0.1
        if job.fails:
            return False
        self.size()
        self._put_down()
        job.done = world.now
        self.handled += 1
        self._kept += self.program.leak
        self._say(event="handled", queue=job.queue, duration=job.seconds)
        return True

    def _say(self, **event):
        if self.program.reports and self._events:
            self._events.take(json.dumps(event).encode() + b"\n")
