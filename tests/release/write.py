"""Record the installed version's interface and numbers, once, when it is released.

Run ``python -m tests.release.write``. The record of a release never changes.
"""

import json
from pathlib import Path

import afm_sm as afm
from tests.release import calls, interface


def _lines(entries):
    return ",\n".join(f"  {json.dumps(key)}: {json.dumps(item)}" for key, item in entries.items())


if __name__ == "__main__":
    names, numbers = interface.describe(), {name: calls.numbers(name) for name in calls.CALLS}
    with open(Path(__file__).with_name(f"{afm.__version__}.json"), "x") as file:
        file.write(f'{{"names": {{\n{_lines(names)}\n}}, "numbers": {{\n{_lines(numbers)}\n}}}}\n')
