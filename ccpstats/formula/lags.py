"""A formula's ``lag`` and ``diff``: by rows, by dates, or within a panel's units."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ccpstats.arrays import Ints
from ccpstats.errors import CCPError
from ccpstats.formula.functions import Categories, as_pandas
from ccpstats.time.layout import Layout


class Lags(NamedTuple):
    """Without a `layout`, each row is a period of its own."""

    layout: Layout | None

    def lag(self, values: Any, k: int = 1) -> Any:
        """The value `k` periods earlier: the same unit's, or without units that date's mean."""
        if not isinstance(k, int | np.integer) or k < 0:
            raise CCPError(f"a lag is a whole number of rows, 0 or more, not {k!r}")
        k = int(k)
        if isinstance(values, Categories):
            return replace(values, data=self.lag(values.data, k))
        if self.layout is None:
            return as_pandas(values).shift(k)
        if k == 0:
            return values
        own, (keys, units, _) = as_pandas(values).reset_index(drop=True), self.layout
        if units is not None:
            keys = keys + units * (keys[-1] + 1 + k)
            own = own.set_axis(keys)
        else:
            try:
                own = own.astype(float).groupby(keys).mean()
            except (TypeError, ValueError):
                own = _shared_values(own, keys)
        return own.reindex(keys - k).reset_index(drop=True)

    def diff(self, values: Any, k: int = 1) -> Any:
        """The change since `k` periods earlier."""
        values = as_pandas(values).astype(float)
        return values - self.lag(values, k)


def _shared_values(values: Any, dates: Ints) -> Any:
    if np.max(values.groupby(dates).nunique().to_numpy()) > 1:
        raise CCPError("rows of one date differ in it, so it has no lag. Pass unit=")
    return values.groupby(dates).first()
