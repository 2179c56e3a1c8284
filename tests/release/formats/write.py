"""Write the sample of the current saved format, once, when that format is introduced.

Run ``python -m tests.release.formats.write``. The samples of released formats never change.
"""

import pickle
from pathlib import Path

from afm_sm.storage import FORMAT_VERSION
from tests.sample_results import every_result, inputs


def printed(result):
    return [[list(map(str, row)) for row in table.data] for table in result.summary().tables]


if __name__ == "__main__":
    results, new = every_result(), inputs()[1][:4].to_dict("list")
    sample = {
        "results": results,
        "tables": {name: printed(result) for name, result in results.items()},
        "new": new,
        "predicted": results["fit"].predict(new).to_numpy().tolist(),
    }
    with open(Path(__file__).with_name(f"format{FORMAT_VERSION}.pkl"), "xb") as file:
        pickle.dump(sample, file, protocol=4)
