"""Run Monte Carlo studies, print their tables and check their targets."""

import argparse
import sys

from tests import manual
from tests.studies import coverage, estimation, forecasts, joint, macro, paper, proxies, s_test
from tests.studies.common import Study

MODULES = {
    m.__name__.split(".")[-1]: m
    for m in (s_test, coverage, forecasts, estimation, joint, proxies, macro, paper)
}
PARTS = {
    **{name: module.PARTS for name, module in MODULES.items()},
    **{f"{name}.{p.__name__}": [p] for name, module in MODULES.items() for p in module.PARTS},
}


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.studies", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(PARTS)}; by default, all")
    parser.add_argument(
        "--jobs", type=int, default=-1, help="workers; the tables do not depend on it"
    )
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument(
        "--fraction", type=float, default=1.0, help="of the draws, for a quick look"
    )
    choice.add_argument("--write", action="store_true", help="put the tables into docs/")
    args = parser.parse_args()
    if unknown := set(args.names) - set(PARTS):
        parser.error(f"unknown studies: {', '.join(unknown)}")
    study = Study(args.jobs, args.fraction)
    for name in args.names or MODULES:
        for part in PARTS[name]:
            part(study)
    for name, table in study.tables.items() if args.write else ():
        manual.write(name, table)
    print(
        "\n" + "\n".join(f"MISSED {line}" for line in study.missed)
        if study.missed
        else "\nNo target is missed."
    )
    return bool(study.missed)


if __name__ == "__main__":
    sys.exit(main())
