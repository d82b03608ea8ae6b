"""Values too large or too small for the sums of their powers."""

import numpy as np

from ccpstats.errors import CCPError
from ccpstats.formula.design import Design
from ccpstats.limits import RESPONSE_SIZES, TERM_SIZES
from ccpstats.time.labels import label_text


def require_ordinary_sizes(design: Design, *, are_new_rows: bool = False) -> None:
    """Refuse them, for overflow would end in a p-value of 1. A few new rows may all be tiny."""
    columns = [
        (design.response_name, design.response, RESPONSE_SIZES),
        *((n, own, TERM_SIZES) for n, own in zip(design.column_names, design.exog.T, strict=True)),
        ("weights=", design.weights, TERM_SIZES),
        ("exposure=", design.exposure, TERM_SIZES),
    ]
    for name, values, (least, most) in columns:
        size = 0 if values is None else np.abs(values).max(initial=0)
        if values is not None and size > most:
            date = label_text(design.labels[[np.abs(values).argmax()]])[0]
            raise CCPError(
                f"{name} reaches {size:.3g} in size at {date}, and the limit is {most:g}. Give it "
                "in larger units, or set that value to NaN if it marks a missing one."
            )
        if 0 < size < least and not are_new_rows:
            raise CCPError(
                f"{name} is at most {size:.3g} in size, and the limit is {least:g}. Give it in "
                "smaller units."
            )
