"""Workers that fail, recycle themselves or are restarted, under qagent and under supervisord."""

import contextlib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from benchmarks.rig import BenchmarkError, compile_worker
from benchmarks.trouble.contenders import CONTENDERS, DEFAULT, IMPORTED, SUPERVISORD
from benchmarks.trouble.contest import LOOP, Contest
from benchmarks.trouble.situations import SITUATIONS, Situation

SECONDS = 8
FAILING_SECONDS = 4
TOGETHER = 2  # situations at a time
QAGENTS = (DEFAULT, IMPORTED)
FAILING = Situation("always fails", ("-b", "0"))
FAILING_TASK = FAILING._replace(name="always fails, tasks", task=True)


def trouble(rig, sheet, effort):
    """Failures and restarts in 4 slots, beside supervisord"""
    compare_jobs(rig, sheet, effort, SITUATIONS)
    compare_starts(rig, sheet, effort)


def compare_jobs(rig, sheet, effort, situations):
    consumer, cuts = compile_worker(rig.directory, "trouble/consumer.c"), Counter()
    for order in effort.rounds(CONTENDERS):
        for first in range(0, len(situations), TOGETHER):
            some = situations[first : first + TOGETHER]
            entries = [(situation, name) for situation in some for name in order]
            scores = _together(rig, effort, consumer, entries, SECONDS, Contest.play)
            for situation in some:
                _add_ratios(sheet, situation, scores)
                theirs = scores[situation, SUPERVISORD].cut_short
                cuts[SUPERVISORD] += len(theirs)
                for name in QAGENTS:
                    cuts[situation, name] += len(scores[situation, name].cut_short - theirs)
    # Sums over the turns: a median would hide a job that is cut short only now and then.
    sheet.add(f"jobs cut short: {SUPERVISORD}", cuts[SUPERVISORD])
    for name in QAGENTS:
        for situation in situations:
            if count := cuts[situation, name]:
                sheet.add(f"{situation.name}: cut short only by {name}", count)
        total = sum(cuts[situation, name] for situation in situations)
        sheet.add(f"jobs cut short only by {name}", total, most=0)


def compare_starts(rig, sheet, effort):
    """The loop takes all the processor time there is, so it runs alone."""
    consumer = compile_worker(rig.directory, "trouble/consumer.c")

    def count(entries):
        play = Contest.count_starts
        return _together(rig, effort, consumer, entries, FAILING_SECONDS, play, outage=True)

    for order in effort.rounds(
        [*((FAILING, name) for name in CONTENDERS), (FAILING_TASK, DEFAULT)]
    ):
        [loop], starts = count([(FAILING, LOOP)]).values(), count(order)
        sheet.add(f"{FAILING.name}: {LOOP}", loop, "starts")
        for (situation, name), made in starts.items():
            sheet.add(f"{situation.name}: {name}", made, "starts")
            if name in QAGENTS:
                sheet.add(f"{situation.name}: {name} / {LOOP}", made / loop, most=0.1)


def _add_ratios(sheet, situation, scores):
    theirs = scores[situation, SUPERVISORD]
    if not theirs.finished:
        raise BenchmarkError(f"{situation.name}: {SUPERVISORD} finished no job")
    sheet.add(f"{situation.name}: {SUPERVISORD}", theirs.finished, "jobs")
    for name in QAGENTS:
        ours, label = scores[situation, name], f"{situation.name}: {name} / {SUPERVISORD}"
        sheet.add(label, ours.finished / theirs.finished, least=None if situation.wrapped else 0.97)
        if situation.wrapped:  # supervisord starts new workers while the old ones still work
            ratio = ours.finished_in_slots / theirs.finished_in_slots
            sheet.add(f"{label}, within the slots", ratio, least=0.97)


def _together(rig, effort, consumer, entries, seconds, play, outage=False):
    """The result of `play` for each (situation, contender). All start before any gets work."""
    contests = [Contest(rig, effort, consumer, *entry, seconds * effort.scale) for entry in entries]
    with contextlib.ExitStack() as stack:
        for contest in contests:
            if outage:
                contest.outage.touch()
            stack.enter_context(contest)
        threads, results = stack.enter_context(ThreadPoolExecutor(len(contests))), []
        for contest in contests:
            contest.fill()
            results.append(threads.submit(play, contest))
        return {entry: result.result() for entry, result in zip(entries, results, strict=True)}
