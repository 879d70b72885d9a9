"""Measures Keyward against its targets, and prints the results as Markdown. Needs Linux and wrk.

Run tools/install.sh once, then: tools/.venv/bin/python -m tools.bench

All cases take about 25 minutes, an otherwise idle machine, and several GB in the temporary folder. The exit
status is 1 only if a reply was not a successful result or a case failed to run. A missed target does not change it.
"""

import argparse
import resource
import shutil
import sys
from dataclasses import replace

from tools.bench import builds, edits, footprint, gateways, large, runs, throughput
from tools.bench.fixture import FULL, SHORT, Fixture, Sizes
from tools.bench.table import Table, hardware
from tools.bench.wrk import CONNECTIONS
from tools.harness import Report
from tools.harness.cli import built_binary, new_parser, unwind_on_sigterm

COMPARISONS = {
    "core": throughput.core,
    "runs": runs.on_sqlite,
    "runs-postgres": runs.on_postgres,
    "gateways": gateways.gateways,
    "tools-list": throughput.tools_list,
    "policies": throughput.with_policies,
    "conversations": throughput.conversations,
    "postgres": throughput.on_postgres,
    "slow-provider": throughput.slow_provider,
    "edits": edits.with_edits,
    "large": large.large_database,
}
CASES = {**COMPARISONS, "start": footprint.start, "memory": footprint.memory}


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def _lengths(sizes: Sizes) -> str:
    return f"{sizes.seconds} s (edits: {sizes.edits_seconds} s; large: {sizes.large_seconds} s)"


def parse_arguments() -> argparse.Namespace:
    parser = new_parser(__package__, __doc__)
    parser.add_argument("binary", type=built_binary, nargs="?", help="the keyward binary; by default it is built")
    chosen = parser.add_mutually_exclusive_group()
    chosen.add_argument("--only", choices=list(CASES), action="append", help="run only this case; repeatable")
    chosen.add_argument("--hold", choices=list(COMPARISONS), help="keep the case's servers up, and print wrk commands")
    parser.add_argument("--seconds", type=positive, help=f"the length of a run; by default {_lengths(FULL)}")
    parser.add_argument("--rounds", type=positive, help=f"the number of runs per server; {FULL.rounds} by default")
    parser.add_argument("--short", action="store_true", help="shrink every size and time, to test the benchmark itself")
    arguments = parser.parse_args()
    if not shutil.which("wrk"):
        parser.error("wrk is not installed")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    unwind_on_sigterm()
    # Raises the open-file limit, which the server inherits. A waiting run uses two sockets here and two there.
    _, max_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max_files, max_files))
    sizes = SHORT if arguments.short else FULL
    sizes = replace(sizes, rounds=arguments.rounds or sizes.rounds)
    if seconds := arguments.seconds:
        sizes = replace(sizes, seconds=seconds, edits_seconds=seconds, large_seconds=seconds)
    binary = arguments.binary or builds.release_binary()

    table, report = Table(), Report()
    for name in [arguments.hold] if arguments.hold else arguments.only or CASES:
        with report.guard(name):
            CASES[name](Fixture(name, binary, sizes, table, hold=bool(arguments.hold)))

    print(f"\n{hardware()}. wrk shares the cores, with {CONNECTIONS} connections on loopback.")
    print(f"Medians of {sizes.rounds} interleaved rounds of {_lengths(sizes)}, with their range in brackets.")
    if arguments.short:
        print("This was a short trial, so the figures mean nothing.")
    print(f"\n{table.markdown()}")
    return 1 if report.failed else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
