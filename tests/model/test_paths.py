import numpy as np
import pytest

from ccpstats.model.shapes import PATHS, along_paths, path


@pytest.mark.parametrize("length", [2, 3, 12])
@pytest.mark.parametrize("kind", PATHS)
def test_filtered_steps_are_in_proportion_to_the_products_with_each_path(kind, length):
    residuals = np.random.default_rng(0).normal(size=40)
    residuals -= residuals.mean()
    rows = np.arange(len(residuals))
    starts = rows[:-length]
    products = path(kind, rows - starts[:, None], length) @ residuals

    filtered = along_paths(kind, np.append(0, residuals.cumsum()))
    factors = filtered(length, slice(len(starts))) / products

    assert factors[0] != 0
    np.testing.assert_allclose(factors, factors[0])
