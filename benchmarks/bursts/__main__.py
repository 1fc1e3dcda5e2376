"""Run each workload's bursts in a 1G VM, under the shipped unit. Needs root.

Exits with 1 if anything was killed for memory, or a job did not finish.
"""

import argparse
import sys

from benchmarks.bursts import vm
from benchmarks.bursts.workloads import WORKLOADS
from tests.provision import provision


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.bursts", description=__doc__)
    parser.add_argument("--bursts", type=int, default=5, help="of each workload (default: 5)")
    parser.add_argument("--scale", type=float, default=1, help="of the time that jobs stay grown")
    args = parser.parse_args()
    if args.bursts < 1 or not 0 < args.scale <= 100:
        parser.error("--bursts must be at least 1, and --scale above 0 and at most 100")
    with provision("vm", memory=vm.RAM, rabbitmq=False) as machine:
        vm.install(machine)
        results = {each: vm.run(machine, each, args.bursts, args.scale) for each in WORKLOADS}
    print(vm.table(results))
    return 0 if all(result.whole for each in results.values() for result in each) else 1


sys.exit(main())
