"""Run Monte Carlo studies, print their tables and check their targets."""

from tests.evidence import manual_tables
from tests.evidence.studies import (
    covariance,
    coverage,
    estimation,
    forecasts,
    joint,
    macro,
    multi_index,
    nowcasts,
    paper,
    pricing,
    proxies,
    s_test,
    terms,
)
from tests.evidence.studies.common import Study

MODULES = {
    m.__name__.split(".")[-1]: m
    for m in (
        s_test,
        covariance,
        coverage,
        forecasts,
        multi_index,
        estimation,
        joint,
        proxies,
        terms,
        pricing,
        macro,
        nowcasts,
        paper,
    )
}
PARTS = {
    **{name: module.PARTS for name, module in MODULES.items()},
    **{f"{name}.{p.__name__}": [p] for name, module in MODULES.items() for p in module.PARTS},
}


def add_arguments(parser):
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(PARTS)}; by default, all")
    parser.add_argument(
        "--jobs", type=int, default=-1, help="workers; the tables do not depend on it"
    )
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument(
        "--fraction", type=float, default=1.0, help="of the draws, for a quick look"
    )
    choice.add_argument("--write", action="store_true", help="put the tables into docs/")


def run(args):
    """Return whether a target was missed."""
    if unknown := set(args.names) - set(PARTS):
        raise SystemExit(f"unknown studies: {', '.join(unknown)}")
    study = Study(args.jobs, args.fraction)
    for name in args.names or MODULES:
        for part in PARTS[name]:
            part(study)
    for name, table in study.tables.items() if args.write else ():
        manual_tables.write(name, table)
    print(
        "\n" + "\n".join(f"MISSED {line}" for line in study.missed)
        if study.missed
        else "\nNo target is missed."
    )
    return bool(study.missed)
