"""The one criterion that chooses among the model's parts: the extended BIC.

It is twice the negative log likelihood, plus ``log n`` for each parameter, plus twice the log of
the number of candidates from which a part was picked. Shifts cost what bounds.py says.

References
----------
Chen and Chen (2008), for the extended BIC.
Akaike (1974), for the lighter penalty.
"""

from math import log

# Where leaving a part out does more harm than a needless one, it pays only this (Akaike 1974).
AKAIKE = 2.0


def penalty(rows: int, parameters: float = 1, among: float = 1) -> float:
    """``parameters * log(rows) + 2 * log(among)``, for a part picked among so many candidates."""
    return parameters * log(rows) + 2 * log(among)
