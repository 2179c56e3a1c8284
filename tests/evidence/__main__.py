"""Run the Monte Carlo studies or the benchmarks; by default, all of both."""

import argparse
import sys

from tests.evidence.benchmarks import command as benchmarks
from tests.evidence.studies import command as studies


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.evidence", description=__doc__)
    kinds = parser.add_subparsers(dest="kind")
    commands = {"studies": studies, "benchmarks": benchmarks}
    for name, command in commands.items():
        command.add_arguments(kinds.add_parser(name, help=command.__doc__))
    args = parser.parse_args()
    runs = [args] if args.kind else [parser.parse_args([name]) for name in commands]
    return max([commands[run.kind].run(run) for run in runs])


if __name__ == "__main__":
    sys.exit(main())
