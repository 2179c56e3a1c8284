import numpy as np
import pytest

from afm_sm.core.estimation import imputation
from afm_sm.core.panel import prepare
from tests.helpers import close, dated, with_gaps


def fill_by_repeated_pca(values, k, demean):
    """Replace the missing cells by their fit from `k` principal components, until they settle."""
    missing = np.isnan(values)
    filled = np.nan_to_num(values)
    for _ in range(300):
        means = filled.mean(axis=0) if demean else 0.0
        left, lengths, right = np.linalg.svd(filled - means, full_matrices=False)
        common = means + (left[:, :k] * lengths[:k]) @ right[:k]
        filled[missing] = common[missing]
    return filled


@pytest.mark.parametrize("demean", [True, False])
def test_the_filled_cells_against_repeated_pca(demean):
    values = with_gaps(dated(60, 15)[0]).to_numpy() + 3
    panel = prepare(values, demean)
    filled, converged = imputation.fill(panel, 2, demean)
    assert converged
    close(filled + panel.mean, fill_by_repeated_pca(values, 2, demean), 1e-5)
