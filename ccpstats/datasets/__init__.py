"""Two classic data sets with known changes."""

from importlib.resources import files

import pandas as pd

__all__ = ["load_nile", "load_seatbelts"]


def load_seatbelts() -> pd.DataFrame:
    """Load monthly road casualties in Great Britain, 1969 to 1984.

    Front seat belts became compulsory from February 1983; rear ones did not.

    Returns
    -------
    DataFrame
        ``month`` (periods) and ``month_of_year`` (1 to 12); ``drivers``, ``front`` and
        ``rear``, killed or seriously injured; ``DriversKilled`` and ``VanKilled``; ``kms``,
        the distance driven; ``PetrolPrice``; and ``law``, 1 while it was in force.

    References
    ----------
    Harvey, A. C. and Durbin, J. (1986). The effects of seat belt legislation on British road
    casualties. Journal of the Royal Statistical Society A 149, 187-227. The figures are those
    of ``Seatbelts`` in R's ``datasets`` package.

    Examples
    --------
    >>> load_seatbelts()[["month", "front", "rear"]].head(2)
         month  front  rear
    0  1969-01    867   269
    1  1969-02    825   265
    """
    with files(__name__).joinpath("seatbelts.csv").open() as file:
        belts = pd.read_csv(file)
    belts["month"] = pd.PeriodIndex(belts["month"], freq="M")
    belts["month_of_year"] = belts["month"].dt.month
    return belts


def load_nile() -> pd.DataFrame:
    """Load the yearly flow of the Nile at Aswan, 1871 to 1970, as statsmodels ships it.

    Returns
    -------
    DataFrame
        ``year`` and ``volume``, in 10^8 cubic metres.

    References
    ----------
    Cobb, G. W. (1978). The problem of the Nile: conditional solution to a changepoint
    problem. Biometrika 65, 243-251.

    Examples
    --------
    >>> load_nile().head(2)
       year  volume
    0  1871  1120.0
    1  1872  1160.0
    """
    from statsmodels.datasets import nile

    return nile.load_pandas().data.astype({"year": int})
