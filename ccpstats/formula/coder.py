"""Turning rows into the regression's columns: first the sample's, and then any others alike."""

from collections.abc import Collection
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd
import patsy

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.errors import CCPError, counted, listed
from ccpstats.formula.evaluator import Evaluator, require_same_meaning
from ccpstats.formula.factors import Factor, lookalike_doubts
from ccpstats.formula.functions import Categories, Lags
from ccpstats.formula.parse import Formula, Term
from ccpstats.formula.recipe import Recipe
from ccpstats.formula.scope import Memory, Scope
from ccpstats.formula.weights import weightless_rows
from ccpstats.frames import places_among
from ccpstats.limits import MOST_COEFFICIENTS, MOST_NUMBERS, check_limit
from ccpstats.time.timeline import Timeline

_NOTHING_MISSING = patsy.NAAction(NA_types=[])


class Rows(NamedTuple):
    """Factors on every row of a frame, in time order. `incomplete` rows lack an input."""

    timeline: Timeline
    factors: dict[str, Factor]
    incomplete: Bools

    @property
    def complete(self) -> Bools:
        gaps = [factor.missing for factor in self.factors.values()]
        return ~np.any([np.zeros(len(self.incomplete), dtype=bool), *gaps], axis=0)

    def numbers(self, name: str, used: Bools) -> Floats:
        return self.factors[name].for_patsy(used, None)[:, 0]


class Coder:
    """Learns a recipe's transforms, levels and columns on its source.

    `terms` maps each term's name to its factors' names, lags included.
    """

    def __init__(self, recipe: Recipe, formula: Formula, scope: Scope, timeline: Timeline) -> None:
        self.recipe, self.formula, self.scope, self._memory = recipe, formula, scope, Memory()
        self.response = formula.names.show(formula.response)
        self.exposure = None if recipe.exposure is None else f"exposure={recipe.exposure!r}"
        # Each factor's code, and its lag.
        self._sources = {self.response: (formula.response, 0)}
        if self.exposure:
            self._sources[self.exposure] = formula.names.placeholder(recipe.exposure), 0
        self.weights = {}
        for argument in ("weights", "trials"):
            if (column := getattr(recipe, argument)) is not None:
                self.weights[argument] = name = f"{argument}={column!r}"
                self._sources[name] = formula.names.placeholder(column), 0
        self.terms = dict(self._add(term, 0) for term in formula.terms)
        first = self._evaluate(recipe.source, timeline, scope, self._sources)
        self.lagged = self._lagged_terms(first)
        self.terms |= self.lagged
        lags = {n: source for n, source in self._sources.items() if n not in first.factors}
        show, lag = formula.names.show, Lags(timeline.layout).lag
        first.factors.update(
            {n: first.factors[show(code)].lagged(k, lag) for n, (code, k) in lags.items()}
        )
        self.weightless = weightless_rows(first.factors, self.weights.values(), timeline.labels)
        self.sample, self.used = first, first.complete & ~self.weightless
        _require_a_row(first, self.used)
        names = dict.fromkeys(name for term in self.terms.values() for name in term)
        self._levels = {name: first.factors[name].levels(self.used) for name in names}
        self._check_size()
        self.exog, self.column_names, self.owners = self._code_sample()

    @classmethod
    def of(cls, recipe: Recipe, fallback: Scope) -> "Coder":
        return cls(recipe, recipe.parse(), recipe.scope(fallback), recipe.timeline(recipe.source))

    @property
    def looks_back(self) -> bool:
        return any(factor.looks_back for factor in self.sample.factors.values())

    def doubts(self) -> list[str]:
        factors = [(name, levels) for name, levels in self._levels.items() if levels is not None]
        return [
            *self.formula.doubts,
            *self.sample.timeline.doubts(self.looks_back),
            *(doubt for name, levels in factors for doubt in lookalike_doubts(name, levels)),
        ]

    def codings(self, frame_rows: Ints) -> dict[str, pd.DataFrame]:
        """For each term that is one factor: the columns at each level that these rows have."""
        is_wanted = np.isin(self.sample.timeline.rows, frame_rows)[self.used]
        exog, found = pd.DataFrame(self.exog, columns=self.column_names)[is_wanted], {}
        for name, levels in self._levels.items():
            values = self.sample.factors[name].values
            if levels is not None and isinstance(values, Categories) and name in self.owners:
                wanted = values.data[self.used][is_wanted]
                places, firsts = np.unique(places_among(levels, wanted), return_index=True)
                found[name] = exog.iloc[firsts].set_axis(levels[places])
        return found

    def rows(
        self, frame: pd.DataFrame, factors: Collection[str], timeline: Timeline | None = None
    ) -> Rows:
        """Evaluate the named `factors` on new data, which need no other columns."""
        recipe, names = self.recipe, self.formula.names
        sources = {name: self._sources[name] for name in factors}
        needed = names.used_in(" ".join(code for code, _ in sources.values())).values()
        if absent := [repr(column) for column in needed if column not in frame.columns]:
            raise CCPError(f"The model needs the column {listed(absent)}, which the data lack.")
        timeline = timeline or recipe.timeline(frame)
        looks_back = any(self.sample.factors[name].looks_back for name in sources)
        has_units = timeline.layout and timeline.layout.units is not None
        if looks_back and recipe.unit is not None and not has_units:
            raise CCPError(f"The lags need the data to have the time and {recipe.unit!r}.")
        return self._evaluate(frame, timeline, self._scope_with(frame), sources)

    def require_same_meaning(self, frame: pd.DataFrame, rows: Rows) -> None:
        """Refuse a factor that, computed on `frame`, is no longer what it was in the sample."""
        names, source = self.formula.names, self.recipe.source
        old = Evaluator(source, self.sample.timeline, names, self.scope, self._memory)
        new = Evaluator(frame, rows.timeline, names, self._scope_with(frame), self._memory)
        for code in dict.fromkeys(self._sources[name][0] for name in rows.factors):
            if code not in names.used_in(code):
                require_same_meaning(code, old, new)

    def _scope_with(self, frame: pd.DataFrame) -> Scope:
        """A variable that ran alongside the sample may come as a column now."""
        return self.scope | {n: frame[n] for n in self.recipe.values if n in frame.columns}

    def code(self, rows: Rows, used: Bools) -> Floats:
        """The columns on the `used` rows. Those of factors that `rows` lacks mean nothing."""
        if not self.terms or not used.any():
            return np.ones((used.sum(), len(self.column_names)))
        values = {}
        for name, levels in self._levels.items():
            known = self.sample.factors[name]
            factor = rows.factors.get(name) or known.repeated(int(self.used.argmax()), len(used))
            if factor.is_numeric and not known.is_numeric:  # a column of nothing but NaN, say
                factor = Factor(name, Categories(pd.Series(np.asarray(factor.values)[:, 0])), False)
            if known.is_numeric and not factor.is_numeric:
                raise CCPError(f"{name} held numbers when the model was fitted, and now does not.")
            values[name] = factor.for_patsy(used, levels)
        try:
            (matrix,) = patsy.build_design_matrices([self._info], values, _NOTHING_MISSING)
        except patsy.PatsyError as error:
            raise CCPError(f"The terms cannot be coded: {error.message}") from None
        return np.asarray(matrix)

    def _add(self, term: Term, lag: int) -> tuple[str, tuple[str, ...]]:
        names = [self.formula.names.show(code) for code in term]
        names = [f"lag({name}, {lag})" for name in names] if lag else names
        for name, code in zip(names, term, strict=True):
            self._sources.setdefault(name, (code, lag))
        return ":".join(names), tuple(names)

    def _evaluate(
        self,
        frame: pd.DataFrame,
        timeline: Timeline,
        scope: Scope,
        sources: dict[str, tuple[str, int]],
    ) -> Rows:
        evaluator = Evaluator(frame, timeline, self.formula.names, scope, self._memory)
        response = self.formula.response
        values = {
            code: evaluator.response(code) if code == response else evaluator.factor(code)
            for code in dict.fromkeys(code for code, _ in sources.values())
        }
        lag = Lags(timeline.layout).lag
        factors = {n: values[c].lagged(k, lag) if k else values[c] for n, (c, k) in sources.items()}
        if self.exposure in factors:
            _check_exposure(factors[self.exposure], self.exposure)
        return Rows(timeline, factors, evaluator.incomplete)

    def _lagged_terms(self, rows: Rows) -> dict[str, tuple[str, ...]]:
        lags, count = self.recipe.lags, len(rows.incomplete)
        if lags >= count:
            raise CCPError(f"lags={lags} uses up all {count:,} rows, which is the limit. Lower it.")
        varying: list[Term] = [(self.formula.response,)]
        for term in self.formula.terms if lags else []:
            factors = [rows.factors[self.formula.names.show(code)] for code in term]
            # The lag of a linear trend is the same trend, less a constant.
            if all(factor.is_numeric for factor in factors) and not _is_trend(
                factors, rows.timeline
            ):
                varying.append(term)
        what = f"lags={lags} adds {{}} coefficients"
        check_limit(lags * len(varying), MOST_COEFFICIENTS, what, "Lower it, or use lag(x, k).")
        return dict(self._add(term, k) for term in varying for k in range(1, lags + 1))

    def _check_size(self) -> None:
        def width(name: str) -> int:
            levels = self._levels[name]
            return np.shape(self.sample.factors[name].values)[1] if levels is None else len(levels)  # type: ignore[arg-type]

        widths = {term: prod(map(width, names)) for term, names in self.terms.items()}
        widest = max(widths, key=widths.__getitem__, default="")
        cure = f"Drop terms or merge levels; the widest is {listed([widest])}."
        check_limit(sum(widths.values()), MOST_COEFFICIENTS, "The terms have {} columns", cure)
        numbers = int(self.used.sum()) * sum(widths.values())
        check_limit(numbers, MOST_NUMBERS, "Rows times columns is {}", "Thin or split the data.")

    def _code_sample(self) -> tuple[Floats, tuple[str, ...], list[str | None]]:
        """Return patsy's matrix, its column names, and the term that owns each column."""
        if not self.terms and not self.formula.intercept:
            raise CCPError("The formula has no terms and no intercept. For a mean, write 'y ~ 1'.")
        if not self.terms:
            return np.ones((self.used.sum(), 1)), ("Intercept",), [None]
        names = {patsy.Term(list(map(patsy.LookupFactor, f))): n for n, f in self.terms.items()}
        factors = self.sample.factors
        values = {n: factors[n].for_patsy(self.used, levels) for n, levels in self._levels.items()}
        model = patsy.ModelDesc(
            [], ([patsy.INTERCEPT] if self.formula.intercept else []) + list(names)
        )
        try:
            matrix = patsy.dmatrix(model, values, NA_action=_NOTHING_MISSING)
        except patsy.PatsyError as error:
            raise CCPError(f"The terms cannot be coded: {error.message}") from None
        self._info = matrix.design_info
        spans = self._info.term_slices.items()
        owners = [names.get(term) for term, span in spans for _ in range(span.start, span.stop)]
        # All later work goes along the columns, so each lies in one piece.
        return np.asfortranarray(matrix), tuple(self._info.column_names), owners


def _is_trend(term: list[Factor], timeline: Timeline) -> bool:
    steps = np.diff(np.asarray(term[0].values), axis=0)
    if timeline.layout:
        steps = Lags(timeline.layout).diff(term[0].values).dropna().to_numpy()
    return len(term) == 1 and np.allclose(steps, steps[:1], rtol=1e-9, atol=0)


def _check_exposure(factor: Factor, name: str) -> None:
    if not factor.is_numeric or (np.asarray(factor.values) <= 0).any():
        raise CCPError(f"{name} must hold positive numbers. Set others to NaN to drop their rows.")


def _require_a_row(rows: Rows, used: Bools) -> None:
    if not used.any():
        emptiest = max(rows.factors.values(), key=lambda factor: factor.missing.sum())
        raise CCPError(
            f"No row is complete: {emptiest.name} is missing in {emptiest.missing.sum()} of "
            f"{counted(len(used), 'row')}. Fill it in, or leave it out."
        )
