"""Time afm_sm and its peers in turn, on one thread and on all cores. Targets hold on one thread."""

import math
import os
import platform
from importlib.metadata import version

from threadpoolctl import threadpool_limits

from tests.evidence import manual_tables
from tests.evidence.benchmarks import cases
from tests.evidence.benchmarks.cases import CASES


def add_arguments(parser):
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(CASES)}; by default, all")
    parser.add_argument("--one-thread", action="store_true", help="skip the runs on all cores")
    parser.add_argument("--write", action="store_true", help="put the whole table into docs/")


def run(args):
    """Return whether a target was missed."""
    if set(args.names) - set(CASES) or (args.write and (args.names or args.one_thread)):
        raise SystemExit("unknown case, or --write with part of the table")
    table, missed = [], []
    for name in args.names or CASES:
        with threadpool_limits(1):
            single = cases.run(CASES[name])
        threaded = single if args.one_thread else cases.run(CASES[name])
        for one, every in zip(single, threaded, strict=True):
            target = f"at least {one.low:g}" if one.low else f"at most {one.high:g}"
            table.append(
                {
                    "ratio": one.name,
                    "target": target if one.low or math.isfinite(one.high) else "",
                    "one thread": f"{one.ratio:.3g}",
                    "all cores": "" if args.one_thread else f"{every.ratio:.3g}",
                    "our seconds, one thread": f"{one.seconds:.3g}" if one.seconds else "",
                }
            )
            missed += [] if one.low <= one.ratio <= one.high else [one.name]
    libraries = ", ".join(f"{n} {version(n)}" for n in ("numpy", "statsmodels", "scikit-learn"))
    text = (
        f"{manual_tables.markdown(table)}\n\n{os.cpu_count()} cores, {platform.machine()}, Python "
        f"{platform.python_version()}, {libraries}."
    )
    print(text, *(f"MISSED {name}" for name in missed), sep="\n")
    if args.write:
        manual_tables.write("benchmarks", text)
    return bool(missed)
