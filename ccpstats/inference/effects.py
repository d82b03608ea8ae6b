"""The one test of "this term is an effect of the response", at a date where something changed.

Given the other terms, the joint distribution of a term and the response factors in two ways::

    p(term) p(y | term) = p(y) p(term | y)

A change in one mechanism changes one factor of the causal order, but both factors of the other.
Each factor's change is measured as ``-2 log p``, from likelihood ratios for its level and for its
whole regression.

References
----------
Schölkopf and others (2012), for the independence of mechanisms.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import lapack

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats
from ccpstats.engines.algebra import orthonormal, row_dots, take_out
from ccpstats.engines.glm import Family, OffsetWeights, fit_pieces
from ccpstats.inference.tails import chi2_log_sf, sidak
from ccpstats.intervals import Interval, batches, rows_to_compare

NUMBERS_AT_ONCE = 2**20

Columns = tuple[int, ...]


class FactorChanges:
    """The change in each of the four factors, for a term's `columns` beside the `others`."""

    def __init__(
        self,
        measure: Callable[[Columns, Columns], float],
        columns: Columns,
        others: Columns,
        y: int,
    ) -> None:
        self._measure, self._columns, self._others, self._y = measure, columns, others, (y,)

    @property
    def term_changed(self) -> bool:
        """The term changed given the others, and also alone.

        Beside an effect that changes, a cause seems to as well.
        """
        return (
            self._measure(self._columns, self._others) > 2 * tuning.STEADY
            and self._measure(self._columns, ()) > tuning.STEADY
        )

    @property
    def response_given_term(self) -> float:
        return self._measure(self._y, tuple(sorted(self._others + self._columns)))

    @property
    def response(self) -> float:
        return self._measure(self._y, self._others)

    @property
    def term_given_response(self) -> float:
        return self._measure(self._columns, self._others + self._y)

    @property
    def changed_alone(self) -> bool:
        """The term changed, and the response is steadier without it: an effect's own change."""
        return (
            self.term_changed and self.response < (self.response_given_term - tuning.STEADY / 4) / 2
        )

    @property
    def followed(self) -> bool:
        """The term changed, but kept its relation to the response: an effect of a change in it."""
        return self.term_changed and self.term_given_response < tuning.STEADY

    @property
    def response_changed(self) -> bool:
        return self.response_given_term > 2 * tuning.STEADY

    @property
    def led(self) -> bool:
        """The term changed given the response, as a cause does where the response changes."""
        return self.term_given_response > 2 * tuning.STEADY


class DirectionTest:
    """Measures the factors' changes from row `split`. `variables` are the columns, then ``y``.

    The `shared` columns keep their coefficients, and so does each of the `curves`, which comes with
    the columns that it needs. `whiten` removes known dependence.
    """

    def __init__(
        self,
        variables: Floats,
        split: int,
        shared: Sequence[Floats] = (),
        curves: Sequence[tuple[Floats, set[int]]] = (),
        whiten: Callable[[Floats], Floats] = np.asarray,
        glm: tuple[Family, OffsetWeights] | None = None,
    ) -> None:
        self.variables, self.split, self.glm, self.curves = variables, split, glm, curves
        count, n = variables.shape
        rest = np.zeros((3 * count + len(curves) + 1, n))
        centred, late, lags = rest[: 3 * count].reshape(3, count, n)
        np.subtract(variables, variables.mean(axis=1, keepdims=True), out=centred)
        centred /= np.sqrt(row_dots(centred, centred) / n)[:, None] + 1e-300
        late[:, split:], rest[-1, split:] = centred[:, split:], 1
        # With its variables' last values held fixed, persistence does not pass for change.
        if n > 8 * count:
            lags[:, 0], lags[:, 1:] = centred[:, 0], centred[:, :-1]
        for row, (values, _) in enumerate(curves, 3 * count):
            rest[row] = values
        for batch in batches(len(rest), NUMBERS_AT_ONCE // n):
            rest[batch] = whiten(rest[batch])
        basis = orthonormal(whiten(np.array([np.ones(n), *shared])))[0]
        rest = take_out(basis, rest)
        self._grams = np.array([side @ side.T for side in np.split(rest, [split], axis=1)])
        self._rows = np.array([split, n - split]) * (1 - len(basis) / n)
        # A cached method would form a cycle, and keep a long series in memory.
        self._known: dict[tuple[Columns, Columns], float] = {}

    def factor_changes(self, term: Bools, given: Bools) -> FactorChanges:
        """The four factors' changes, for the `term`'s columns beside the other `given` ones."""
        columns, others = (tuple(np.flatnonzero(mask).tolist()) for mask in (term, given & ~term))
        return FactorChanges(self._statistic, columns, others, len(self.variables) - 1)

    def _statistic(self, targets: Columns, given: Columns) -> float:
        if (targets, given) not in self._known:
            self._known[targets, given] = self._measure(targets, given)
        return self._known[targets, given]

    def _measure(self, targets: tuple[int, ...], given: tuple[int, ...]) -> float:
        """``-2 log p`` for a change in the level of `targets`, or in its regression on `given`."""
        count, total = len(self.variables), self._grams.sum(axis=0)
        if self._rows.min() < rows_to_compare(len(targets) + len(given)):
            return 0.0
        curves = [k for k, (_, needs) in enumerate(self.curves) if needs <= set(given)]
        if self.glm and targets == (count - 1,):
            return self._of_glm(
                [*self.variables[list(given)], *(self.curves[k][0] for k in curves)]
            )
        fixed = [
            *given,
            *(2 * count + c for c in targets + given),
            *(3 * count + k for k in curves),
        ]
        step, slopes = [len(total) - 1], [count + column for column in given]

        # The three regressions are nested, so one triangular factor serves them all.
        order = [*fixed, *step, *slopes, *targets]
        grams, width = self._grams[:, order][:, :, order], len(order) - len(targets)
        both, ridge = grams[0] + grams[1], 1e-9 * (total.diagonal().max() + 1)
        factor = lapack.dpotrf(both[:width, :width] + ridge * np.eye(width), lower=1)[0]
        inverse = lapack.dtrtri(factor, lower=1)[0]
        loadings = inverse @ both[:width, width:]
        ends = np.array([len(fixed), len(fixed) + 1, width, width])
        weights = np.zeros((4, len(order), len(targets)))
        is_given = np.arange(width) < ends[:, None]
        weights[:, :width] = -inverse.T @ np.where(is_given[..., None], loadings, 0)
        weights[:, width:] = np.eye(len(targets))
        df = self._rows.sum() - len(fixed)
        sides = self._rows * (df + len(given)) / self._rows.sum() - len(given) - 0.5
        variances = weights.transpose(0, 2, 1) @ np.array([both, both, *grams]) @ weights
        variances /= np.array([df, df, *np.maximum(sides, 1)])[:, None, None]
        pooled, stepped, *apart = np.linalg.slogdet(variances + 1e-8 * np.eye(len(targets)))[1]
        level, whole = df * (pooled - stepped), sides @ (pooled - np.array(apart))
        changed = len(targets) * (len(given) + 1)
        log_p = chi2_log_sf(
            [level, whole + changed],
            [len(targets), changed + len(targets) * (len(targets) + 1) / 2],
        )
        return float(-2 * sidak(log_p.min(), 2))

    def _of_glm(self, given: list[Floats]) -> float:
        assert self.glm is not None
        (family, known), y = self.glm, self.variables[-1]
        columns, whole = np.vstack([*given, np.ones(len(y))]), Interval(0, len(y))
        fits = [
            fit_pieces(family, y, columns, known, p) for p in ([whole], whole.split(self.split))
        ]
        pooled, apart = (family.log_likelihood(y, fit.predictor, known.weights) for fit in fits)
        is_binary = family.name == "binomial" and family.allows(y).all()
        dispersion = 1 if is_binary else max(float(np.mean(fits[1].residuals ** 2)), 1)
        return float(-2 * chi2_log_sf(2 * (apart - pooled) / dispersion, len(columns)))
