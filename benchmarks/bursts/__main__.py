"""Compare qagent with xargs and with the plain rule, in a small VM. Needs root."""

import argparse
import sys
from collections import deque
from concurrent.futures import ThreadPoolExecutor, as_completed
from statistics import mean

from benchmarks.bursts import burst
from tests.provision import provision

HEADINGS = (
    "Runner",
    "Bursts",
    "OOM kills",
    "Jobs finished",
    "Seconds a burst",
    "Memory at work while jobs wait",
    "Over the whole burst",
)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.bursts", description=__doc__)
    parser.add_argument("--bursts", type=int, default=20, help="for each row (default: 20)")
    parser.add_argument("--row", action="append", choices=burst.ROWS, help="default: all")
    parser.add_argument("--seconds", type=float, default=30, help="of a mean job (default: 30)")
    parser.add_argument("--vms", type=int, default=1, help="to share the bursts (default: 1)")
    arguments = parser.parse_args()
    if not min(arguments.bursts, arguments.vms, arguments.seconds) >= 1:
        parser.error("--bursts, --seconds and --vms must be at least 1")
    rows = {row: [] for row in burst.ROWS if row in (arguments.row or burst.ROWS)}
    todo = deque((row, seed) for row in rows for seed in range(arguments.bursts))
    with ThreadPoolExecutor(arguments.vms) as threads:
        vms = [threads.submit(work, todo, rows, arguments.seconds) for _ in range(arguments.vms)]
        try:
            for vm in as_completed(vms):
                vm.result()
        finally:
            todo.clear()

    usable = mean(result.usable for results in rows.values() for result in results)
    total = sum(size * count for size, count in burst.JOBS.items())
    print(f"{total}M of jobs a burst; {burst.RAM}M of RAM, {usable:.0f}M of it usable\n")
    for cells in (HEADINGS, ["---"] * len(HEADINGS), *(line(*row) for row in rows.items())):
        print("|", " | ".join(map(str, cells)), "|")


def work(todo, rows, seconds):
    with provision("vm", memory=burst.RAM, rabbitmq=False) as machine:
        burst.install(machine)
        learned = False
        while todo:
            row, seed = todo.popleft()
            if row == "learned" and not learned:
                burst.run(machine, "cold", seed=-1, seconds=1)
            learned |= row in ("cold", "learned")
            rows[row].append(result := burst.run(machine, row, seed, seconds))
            print(row, seed, result, file=sys.stderr)


def line(row, results):
    busy = [result.busy for result in results]
    lost = None in busy
    jobs = len(results) * sum(burst.JOBS.values())
    return (
        burst.ROWS[row][0],
        len(results),
        sum(result.oom_kills for result in results),
        f"{sum(result.finished for result in results)} of {jobs}",
        f"{mean(result.seconds for result in results):.0f}",
        "-" if lost else f"{mean(busy):.0%} ({min(busy):.0%} to {max(busy):.0%})",
        "-" if lost else f"{mean(result.busy_overall for result in results):.0%}",
    )


main()
