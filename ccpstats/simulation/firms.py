"""A small panel with a known truth."""

import numpy as np
import pandas as pd

FIRMS, FIRST_YEAR, YEARS = 40, 1995, 30


def panel(seed: int | None = None) -> pd.DataFrame:
    """Simulate 40 firms over 30 years, with a change of each kind.

    ``sales`` follow ``price`` and ``ads``, and ``reviews`` follow sales. Each firm has its own
    level, and each year its own shock.

    - From 2012, every firm's slope on price is -1.8 where it was -1: a common causal change.
    - From 2019, every firm gets 3 more reviews: a common change that is not causal.
    - From 2006, the sales of firm07 alone are 4 higher.

    Parameters
    ----------
    seed : int, optional

    Returns
    -------
    DataFrame
        A row for each ``firm`` and ``year``.

    Examples
    --------
    >>> panel(seed=0).shape
    (1200, 6)
    """
    rng, shape = np.random.default_rng(seed), (FIRMS, YEARS)
    firm, year = np.meshgrid(np.arange(FIRMS), FIRST_YEAR + np.arange(YEARS), indexing="ij")
    price = rng.normal(size=shape) + 0.5 * rng.normal(size=YEARS)
    ads = rng.normal(size=shape) + rng.normal(size=(FIRMS, 1))
    levels_and_noise = (
        rng.normal(0, 2, (FIRMS, 1)) + 0.5 * rng.normal(size=YEARS) + rng.normal(size=shape)
    )
    sales = (
        levels_and_noise
        - np.where(year < 2012, 1, 1.8) * price
        + 0.5 * ads
        + np.where((firm == 7) & (year >= 2006), 4, 0)
    )
    reviews = 0.4 * sales + np.where(year >= 2019, 3, 0) + rng.normal(size=shape)
    columns = {"year": year, "sales": 20 + sales, "price": price, "ads": ads, "reviews": reviews}
    names = [f"firm{number:02}" for number in firm.ravel()]
    return pd.DataFrame(
        {"firm": names} | {name: values.ravel() for name, values in columns.items()}
    )
