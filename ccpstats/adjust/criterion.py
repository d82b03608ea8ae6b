"""The one criterion that chooses among the model's parts: the extended BIC (Chen and Chen 2008).

It is twice the negative log likelihood, plus ``log n`` for each parameter, plus twice the log of
the number of candidates from which a part was picked. A date counts as a parameter (Yao 1988).
"""

from math import log

# Up to a year of months and one more, a day of hours, and a year of weeks.
LAGS = (*range(1, 14), 24, 52)
# A level that wanders, with or without a line, or a slope that does.
WANDERINGS = 3


def penalty(rows: int, parameters: float = 1, among: float = 1) -> float:
    """``parameters * log(rows) + 2 * log(among)``, for a part picked among so many candidates."""
    return parameters * log(rows) + 2 * log(among)


def lag_penalty(rows: int, lag: int) -> float:
    """The penalty for one lag of the noise, as if picked among ``min(lag ** 2, len(LAGS))``.

    The first few lags are likelier than the rest.
    """
    return penalty(rows, among=min(lag * lag, len(LAGS)))
