"""Generalised linear models as least squares, so that the same tests and searches serve them.

Each subset's GLM is fitted on the whole of the rows in question. Its weighted columns and its
Pearson residuals then make a linear regression whose Chow statistics are the GLM's score tests.

References
----------
McCullagh and Nelder (1989), for the working response and its weights.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.algebra import (
    condition,
    orthonormal,
    quadratic_forms,
    running_stacks,
    running_sums,
)
from ccpstats.engines.base import Engine, Fits
from ccpstats.formula import Design
from ccpstats.intervals import Interval, Spans

LOWEST = -16.0
MOST_STEPS, LONGEST_STEP, TOLERANCE = 30, 4.0, 1e-7
MOST_MOVES = 4
NUMBERS_AT_ONCE, REMEMBERED_NUMBERS = 2**21, 2**23


class Family(NamedTuple):
    """`mean` inverts the `link`; `variance` is a function of the mean, and also its slope."""

    name: str
    link: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]
    variance: Callable[[Floats], Floats]
    cumulant: Callable[[Floats], Floats]  # the log likelihood is y times the predictor, less this
    start: Callable[[Floats, Floats], Floats]  # a mean near each response, given its weight
    highest: float  # under separation the predictor would grow without end
    allows: Callable[[Floats], Bools]
    needs: str
    model: str
    ratio: str

    def bounded(self, predictor: Floats) -> Floats:
        return np.minimum(np.maximum(predictor, LOWEST), self.highest)

    def log_likelihood(self, y: Floats, predictor: Floats, weights: Floats) -> float:
        """Without the terms that do not depend on the `predictor`."""
        return float(weights @ (y * predictor - self.cumulant(predictor)))


BINOMIAL = Family(
    name="binomial",
    link=special.logit,
    mean=special.expit,
    variance=lambda mean: mean * (1 - mean),
    cumulant=lambda predictor: np.logaddexp(0, predictor),
    start=lambda y, trials: (trials * y + 0.5) / (trials + 1),
    highest=16.0,
    allows=lambda y: (y == 0) | (y == 1),
    needs="0 or 1",
    model="a 0/1 response (logistic regression)",
    ratio="an odds ratio",
)
POISSON = Family(
    name="poisson",
    link=np.log,
    mean=np.exp,
    variance=lambda mean: mean,
    cumulant=np.exp,
    start=lambda y, _: (y + y.mean()) / 2 + 0.01,
    highest=50.0,
    allows=lambda y: y >= 0,
    needs="0 or more",
    model="counts (Poisson regression, with any overdispersion)",
    ratio="a rate ratio",
)
GAUSSIAN = "gaussian"
# The Gaussian family is plain least squares, and needs no object.
FAMILIES: dict[str, Family | None] = {GAUSSIAN: None, "binomial": BINOMIAL, "poisson": POISSON}


class OffsetWeights(NamedTuple):
    """What a GLM is given for each row: the log of its exposure, and its weight or trials."""

    offset: Floats
    weights: Floats

    @classmethod
    def of(cls, design: Design) -> "OffsetWeights":
        return cls(design.offset, design.precisions)

    def on(self, rows: slice | Ints) -> "OffsetWeights":
        return OffsetWeights(self.offset[rows], self.weights[rows])

    def plus(self, offset: Floats | float) -> "OffsetWeights":
        return OffsetWeights(self.offset + offset, self.weights)


class Linearised(NamedTuple):
    """By subset and row: the linear predictor, the root of the weight, the Pearson residual."""

    predictor: Floats
    roots: Floats
    residuals: Floats

    def working(self, offset: Floats) -> Floats:
        """The response whose weighted regression returns the GLM's coefficients."""
        return self.predictor - offset + self.residuals / self.roots


def fit_glms(
    family: Family,
    response: Floats,
    columns: Floats,
    masks: Bools,
    known: OffsetWeights,
    rows: slice = slice(None),
) -> Linearised:
    """Fit `masks` of well-conditioned `columns` (as rows) on `rows`, and apply them to all."""
    y, on_rows, (offset, counts) = response[rows], columns[:, rows], known.on(rows)
    grams_of, inside = _weighted_grams(on_rows, len(masks)), masks[:, :, None] & masks[:, None]
    predictor = family.link(family.start(response, known.weights))[None, rows]
    coefficients, identity = np.zeros(masks.shape), np.eye(len(columns))
    for step in range(MOST_STEPS):
        means = family.mean(bounded := family.bounded(predictor))
        weights, errors = family.variance(means) * counts, (y - means) * counts
        if step == 0:
            errors += weights * (predictor - offset)
        grams, scores = grams_of(weights), np.where(masks, errors @ on_rows.T, 0)
        ridge = (1e-13 * grams.trace(0, 1, 2)[:, None, None] + 1e-300) * identity
        slopes = np.linalg.solve(np.where(inside, grams, 0) + ridge, scores[..., None])[..., 0]
        change = slopes @ on_rows
        if step == 0:
            predictor, coefficients = change + offset, slopes
            continue
        decrement = (slopes * scores).sum(axis=1).max()
        if max(change.max(), -change.min()) > LONGEST_STEP:
            # A rise in the log of a mean can overshoot without bound, and a fall cannot.
            rise = np.abs(change) if family.name == "binomial" else change
            # Nor can a row past its bound, which under separation would hold the others back.
            rise = np.where((predictor - bounded) * change <= 0, rise, 0).max(axis=1, keepdims=True)
            share = LONGEST_STEP / np.maximum(rise, LONGEST_STEP)
            change, slopes = change * share, slopes * share
        predictor += change
        coefficients += slopes
        if decrement < TOLERANCE:
            break
    predictor = family.bounded(coefficients @ columns + known.offset)
    means = family.mean(predictor)
    roots = np.sqrt(family.variance(means) * known.weights)
    return Linearised(predictor, roots, (response - means) * known.weights / roots)


def _weighted_grams(columns: Floats, count: int) -> Callable[[Floats], Floats]:
    """The cross-products of `columns` for each of `count` rows of weights, the quicker way."""
    if count < len(columns):
        return lambda weights: np.array(
            [(columns * row_weights) @ columns.T for row_weights in weights]
        )
    products = (columns[:, None] * columns).reshape(-1, columns.shape[1]).T
    return lambda weights: (weights @ products).reshape(len(weights), *[len(columns)] * 2)


def fit_glm(family: Family, response: Floats, columns: Floats, known: OffsetWeights) -> Linearised:
    """Fit one GLM on any `columns`; the result has no axis for subsets."""
    basis = orthonormal(columns)[0]
    fits = fit_glms(family, response, basis, np.ones((1, len(basis)), dtype=bool), known)
    return Linearised(*(part[0] for part in fits))


def fit_pieces(
    family: Family, response: Floats, columns: Floats, known: OffsetWeights, pieces: list[Interval]
) -> Linearised:
    """Fit one GLM on each of the `pieces`, and join them."""
    fits = [fit_glm(family, response[p.rows], columns[:, p.rows], known.on(p.rows)) for p in pieces]
    return Linearised(*map(np.concatenate, zip(*fits, strict=True)))


class GLMEngine(Engine):
    """Answers as least squares would for each subset's linearised GLM."""

    def __init__(
        self, response: Floats, exog: Floats, kept: int, family: Family, known: OffsetWeights
    ) -> None:
        super().__init__(response, exog, kept)
        variables = self.variables

        @lru_cache(maxsize=min(max(REMEMBERED_NUMBERS // (32 * len(response)), 1), 32))
        def on(interval: Interval) -> _IntervalFits:
            return _IntervalFits(family, variables[:, interval.rows], kept, known.on(interval.rows))

        self._on = on

    def variables_of(self, subset: Bools, interval: Interval) -> Floats:
        ((roots, residuals),) = self._on(interval).fitted(subset[None])
        return np.vstack([self.variables[:-1, interval.rows] * roots, residuals])

    def residuals(
        self, subsets: Bools, interval: Interval, responses: Floats | None = None
    ) -> Floats:
        assert responses is None, "only the Gaussian tests fit series of their own"
        return self._on(interval).fitted(subsets)[:, 1]

    def fit(self, subsets: Bools, spans: Spans, responses: Floats | None = None) -> Fits:
        assert responses is None, "only the Gaussian tests fit series of their own"
        cover = spans.cover()
        on_cover = self._on(cover)
        bounds, ends = spans.numbered(cover)
        first, last = ends.starts, ends.stops
        fitted, inside = on_cover.fitted(subsets), subsets[:, on_cover.survivors]
        squares = running_sums(fitted[:, 1] ** 2, bounds)
        rss, rank = squares[:, last] - squares[:, first], np.zeros((len(subsets), len(spans)), int)
        widths = inside.sum(axis=1)
        for width in set(widths.tolist()) - {0}:
            rows = np.flatnonzero(widths == width)
            numbers = len(rows) * width * max(width * len(spans), len(cover))
            for part in np.array_split(rows, min(numbers // NUMBERS_AT_ONCE + 1, len(rows))):
                columns = on_cover.columns[np.nonzero(inside[part])[1].reshape(-1, width)]
                columns *= fitted[part, :1]
                columns /= np.sqrt(np.einsum("skn,skn->sk", columns, columns))[..., None] + 1e-300
                sums = running_stacks(
                    columns, np.concatenate([columns, fitted[part, 1:]], 1), bounds
                )
                moments = sums[:, last] - sums[:, first]
                explained, rank[part] = quadratic_forms(moments[..., :-1], moments[..., -1], 1e-10)
                rss[part] -= explained
        return Fits(np.maximum(rss, 0), rank)

    def likeliest(self, subsets: Bools, interval: Interval, rows: range, row: int) -> int:
        """Move `row` among `rows` by the likelihood itself, fitting the sides and dating in turn.

        Score statistics would peak where the weights are heavy.
        """
        on_interval = self._on(interval)
        family, places = on_interval.family, np.arange(rows.start, rows.stop) - interval.start - 1
        arguments = (
            family,
            on_interval.response,
            on_interval.columns,
            subsets[:, on_interval.survivors],
            on_interval.known,
        )
        for _ in range(MOST_MOVES):
            sides = slice(row - interval.start), slice(row - interval.start, None)
            early, late = (fit_glms(*arguments, side).predictor for side in sides)
            gains = (
                on_interval.response * (early - late)
                - family.cumulant(early)
                + family.cumulant(late)
            )
            gains *= on_interval.known.weights
            before, row = row, rows[int(gains.sum(axis=0).cumsum()[places].argmax())]
            if abs(row - before) <= 1:
                break
        return row

    def prediction_errors(self, subsets: Bools, spans: Spans, targets: Spans) -> Floats:
        raise NotImplementedError("the causal stability loss is defined for least squares only")


class _IntervalFits:
    """The GLMs of one interval, each fitted when first asked for."""

    def __init__(self, family: Family, variables: Floats, kept: int, known: OffsetWeights) -> None:
        self.family, self.response, self.known = family, variables[-1], known
        basis = condition(np.vstack([variables[:-1], np.zeros(len(self.response))]), kept)
        self.columns, self.survivors = basis.variables[:-1], basis.survivors
        self._fitted: dict[bytes, Floats] = {}

    def fitted(self, subsets: Bools) -> Floats:
        """For each subset, the roots of the weights and then the residuals."""
        if len(self._fitted) * len(self.response) > REMEMBERED_NUMBERS // 16:
            self._fitted.clear()
        if len(new := subsets[[subset.tobytes() not in self._fitted for subset in subsets]]):
            masks = new[:, self.survivors]
            fits = fit_glms(self.family, self.response, self.columns, masks, self.known)
            pairs = np.stack([fits.roots, fits.residuals], axis=1)
            self._fitted |= {
                subset.tobytes(): pair for subset, pair in zip(new, pairs, strict=True)
            }
        return np.array([self._fitted[subset.tobytes()] for subset in subsets])
