"""Play seeded scenarios. Exits with 1 if one fails."""

import argparse
import multiprocessing
import sys
import time
import traceback

from tests.simulation.scenarios import play

MOST_SHOWN = 3


def main():
    parser = argparse.ArgumentParser("python -m tests.simulation", description=__doc__)
    parser.add_argument("--seeds", type=int, default=2000, help="how many (default: 2000)")
    parser.add_argument("--first", type=int, default=0, help="the first of them (default: 0)")
    parser.add_argument("--seed", type=int, help="play only this one, and print its timeline")
    parser.add_argument("--jobs", type=int, help="processes (default: one for each core)")
    args = parser.parse_args()
    if args.seed is not None:
        print(play(args.seed).story())
        return 0
    began, failed = time.monotonic(), []
    seeds = range(args.first, args.first + args.seeds)
    with multiprocessing.Pool(args.jobs) as pool:
        for seed, failure in zip(seeds, pool.imap(_failure, seeds, chunksize=5), strict=True):
            if failure:
                failed.append(seed)
                shown = failure if len(failed) <= MOST_SHOWN else failure.partition("\n")[0]
                print(f"seed {seed}: {shown}", flush=True)
    print(f"{len(seeds) - len(failed)} of {len(seeds)} passed in {time.monotonic() - began:.0f} s.")
    if failed:
        print(f"To replay one: make simulate ARGS='--seed {failed[0]}'")
    return 1 if failed else 0


def _failure(seed):
    try:
        play(seed)
    except Exception as error:
        return "".join(traceback.format_exception_only(error))
    return None


if __name__ == "__main__":
    sys.exit(main())
