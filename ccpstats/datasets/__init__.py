"""Four classic data sets with known changes."""

from importlib.resources import files

import pandas as pd

__all__ = ["load_nile", "load_real_rate", "load_seatbelts", "load_semmelweis"]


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


def load_real_rate() -> pd.DataFrame:
    """Load the US ex-post real interest rate, 1961Q1 to 1986Q3.

    Returns
    -------
    DataFrame
        ``quarter`` (periods) and ``rate``: the three-month Treasury bill rate less CPI inflation,
        in per cent a year.

    References
    ----------
    Garcia, R. and Perron, P. (1996). An analysis of the real interest rate under regime shifts.
    Review of Economics and Statistics 78, 111-125. It is the example of Bai and Perron (2003).

    Examples
    --------
    >>> load_real_rate().head(2)
      quarter     rate
    0  1961Q1  1.99132
    1  1961Q2  0.00403
    """
    with files(__name__).joinpath("real_rate.csv").open() as file:
        rates = pd.read_csv(file)
    return rates.assign(quarter=pd.PeriodIndex(rates["quarter"], freq="Q"))


def load_semmelweis() -> pd.DataFrame:
    """Load monthly births and mothers' deaths in Vienna's first clinic, 1841 to 1849.

    Its doctors began to wash their hands in May 1847. December 1841 is absent.

    Returns
    -------
    DataFrame
        ``month`` (periods), ``births`` and ``deaths``.

    References
    ----------
    Semmelweis, I. (1861). Die Aetiologie, der Begriff und die Prophylaxis des Kindbettfiebers.

    Examples
    --------
    >>> load_semmelweis().head(2)
         month  births  deaths
    0  1841-01     254      37
    1  1841-02     239      18
    """
    with files(__name__).joinpath("semmelweis.csv").open() as file:
        clinic = pd.read_csv(file)
    return clinic.assign(month=pd.PeriodIndex(clinic["month"], freq="M"))
