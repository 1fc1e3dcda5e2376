"""One contender in one situation, on a queue of its own."""

import contextlib
import time
from typing import NamedTuple

import psutil

from benchmarks import schedulers
from benchmarks.rig import PATIENCE, BenchmarkError
from benchmarks.trouble import contenders, records
from benchmarks.trouble.situations import BLIP, BOOT, LONG_JOB, SLOTS

LOOP = "restart loop"


class Score(NamedTuple):
    finished: int
    finished_in_slots: int
    cut_short: set[int]


class Contest:
    """Entering starts the contender. `play` and `count_starts` may run in another thread."""

    def __init__(self, rig, effort, consumer, situation, name, seconds):
        self.situation = situation
        self.name = name
        self._effort = effort
        self._consumer = consumer
        self._seconds = max(seconds, LONG_JOB + 1) if situation.restart else seconds
        self._trial = rig.trial()
        [self._queue] = rig.queues(1)
        self._records = records.Records(self._trial.records)
        self.outage = self._trial.directory / "outage"
        self._running = contextlib.ExitStack()

    def __enter__(self):
        trial, command = self._trial, self._command()
        if self.name == LOOP:
            runner = schedulers.restart_loops(trial, command, SLOTS)
        else:
            task = self.situation.task
            runner = contenders.run(self.name, trial, self._effort, self._queue, command, task)
        self._running.enter_context(runner)
        return self

    def __exit__(self, *exception):
        return self._running.__exit__(*exception)

    def fill(self):
        """Once the workers that wait for messages are there, and old enough."""
        if not (self.situation.task and self.name == contenders.DEFAULT):
            first = min(self._wait_for(self._records.starts, "a worker"))
            _sleep_until(first + BOOT + self.situation.age)
        channel = self._trial.rig.channel(self._queue.vhost)
        for number, (seconds, kind) in enumerate(self.situation.messages(self._seconds)):
            channel.basic_publish("", self._queue.name, f"{number} {round(1000 * seconds)} {kind}")

    def play(self):
        """The time runs from the first job taken."""
        with self._running:
            began = self._wait_for(self._records.attempts, "a job")[0].took
            if self.situation.blip:
                _sleep_until(began + self._seconds / 4)
                self.outage.touch()
                time.sleep(BLIP)
                self.outage.unlink()
            if self.situation.restart:
                self._wait_for(self._long_jobs_are_taken, "a long job in each slot")
                contenders.restart(self.name, self._trial)
            end = began + self._seconds
            _sleep_until(end)
            self._wait_for(lambda: not self._at_work(end), "the end of the last jobs")
            attempts = [each for each in self._records.attempts() if each.took <= end]
            records.check_restarted(attempts, self.situation.long_jobs)
        in_slots = records.finished(records.within_slots(attempts, SLOTS), end)
        return Score(records.finished(attempts, end), in_slots, records.cut_short(attempts))

    def count_starts(self):
        """The time runs from the first."""
        with self._running:
            end = min(self._wait_for(self._records.starts, "a worker")) + self._seconds
            _sleep_until(end)
        return sum(start <= end for start in self._records.starts())

    def _command(self):
        situation, trial = self.situation, self._trial
        command = [self._consumer, "-b", round(1000 * BOOT), *situation.options]
        command += ["-n", 1] if situation.task else []
        command += [trial.rig.broker.port, *self._queue, trial.records, self.outage]
        if situation.wrapped:
            script = trial.directory / "wrapper.sh"
            script.write_text('#!/bin/sh\n"$@"\necho "the worker exited with $?"\n')
            script.chmod(0o755)
            command.insert(0, script)
        return [*map(str, command)]

    def _long_jobs_are_taken(self):
        return {each.number for each in self._records.attempts()} >= {*self.situation.long_jobs}

    def _at_work(self, end):
        """Whether a job from before the end still runs, and so might look cut short."""
        return any(
            each.took <= end and not each.outcome and psutil.pid_exists(each.pid)
            for each in self._records.attempts()
        )

    def _wait_for(self, condition, what):
        deadline = time.monotonic() + PATIENCE
        while not (found := condition()):
            if time.monotonic() > deadline:
                raise BenchmarkError(f"{self.situation.name}, {self.name}: never saw {what}")
            time.sleep(0.05)
        return found


def _sleep_until(moment):
    time.sleep(max(moment - time.monotonic(), 0))
