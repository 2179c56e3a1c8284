"""A program written against a release keeps working, and keeps its numbers."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import close
from tests.release import calls, interface

RELEASES = {p.stem: json.loads(p.read_text()) for p in Path(__file__).parent.glob("*.json")}
CORRECTED = {
    ("0.1.0", "fit spca, gaps"): "one gap switched the Huber fit to another estimator",
    ("0.1.0", "criteria, gaps"): "filling by least squares made factors of the gaps",
    ("0.2.0", "forecast newer data"): "the last date's factors came from its few series alone",
    ("0.2.0", "forecast newer data, shrunk"): "likewise",
}
"""The calls whose released numbers were wrong, and why. Other tests hold the right ones."""
CORRECTED_PARTS = {
    (version, "covariances spca", "panel"): "the residuals were correlated with the factors"
    for version in ("0.2.0", "0.3.0")
}
CORRECTED_PARTS["0.3.0", "nowcast by smoothing", "nowcasts"] = "the intervals ignored volatility"
"""Likewise, for calls of which only a part was wrong."""
STOPPED_SHORT = {
    ("0.1.0", f"fit {method}, gaps") for method in ("pca", "pca-stacked", "interactive")
}
"""The release ended these calls' iteration before its fifth digit had settled."""
NUMBERS = [
    (version, name)
    for version, pinned in RELEASES.items()
    for name in pinned["numbers"]
    if (version, name) not in CORRECTED
]


@pytest.mark.parametrize("version", RELEASES)
def test_names_arguments_and_defaults_are_kept(version):
    now = interface.describe()
    for name, released in RELEASES[version]["names"].items():
        assert name in now
        if released is None:
            continue
        positional = [p for p in released if p[1] == "POSITIONAL_OR_KEYWORD"]
        required = {p[0] for p in released if p[2] is None}  # These may gain a default.
        current = [[n, kind, None if n in required else default] for n, kind, default in now[name]]
        assert current[: len(positional)] == positional, name
        assert all(p in current for p in released), name
        added = [p for p in current if p not in released]
        assert all(default is not None or "VAR" in kind for _, kind, default in added), name


@pytest.mark.parametrize(("version", "name"), NUMBERS)
def test_numbers_are_kept(version, name):
    now, tolerance = calls.numbers(name), 1e-4 if (version, name) in STOPPED_SHORT else 1e-6
    for key, released in RELEASES[version]["numbers"][name].items():
        if (version, name, key) in CORRECTED_PARTS:
            continue
        close(np.array(now[key], dtype=float), np.array(released, dtype=float), tolerance)


def test_the_nowcasts_stay_although_their_intervals_were_corrected():
    name = "nowcast by smoothing"
    close(calls.numbers(name)["nowcasts"][::3], RELEASES["0.3.0"]["numbers"][name]["nowcasts"][::3])
