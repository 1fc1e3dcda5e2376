"""Runs on the test host: scrapes a port until it is stopped, and prints a line for each scrape.

`scrape.py PORT [SECONDS BETWEEN TWO]`
"""

import sys
import time
import urllib.request


def counters(port):
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics", timeout=120) as answer:
        lines = answer.read().decode().splitlines()
    samples = (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    return {name: float(n) for name, n in samples if name.partition("{")[0].endswith("_total")}


before = {}
while True:
    try:
        now = counters(sys.argv[1])
    except OSError as error:
        print("failed:", error, flush=True)
    else:
        fallen = [name for name, value in before.items() if now.get(name, -1) < value]
        print(f"went back: {fallen}" if fallen else "ok", flush=True)
        before = now
    time.sleep(float(sys.argv[2]) if sys.argv[2:] else 0.25)
