"""The findings of `ccp` where rows share dates, and where only the dates' means are analysed."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ccpstats.analysis import CausalFindings, InvarianceFindings, wording
from ccpstats.analysis.advice import idle_options
from ccpstats.analysis.findings import Findings, Terms
from ccpstats.arrays import Floats
from ccpstats.engines.glm import FAMILIES, POISSON
from ccpstats.errors import counted, listed
from ccpstats.explain.changes import Change
from ccpstats.explain.components import Components
from ccpstats.explain.contrasts import Explanation, Verdict
from ccpstats.formula import Design
from ccpstats.intervals import Interval
from ccpstats.model import Model, Shift
from ccpstats.panel.columns import Columns, choose_response, with_curves
from ccpstats.panel.contrasts import components
from ccpstats.panel.level import level_series
from ccpstats.panel.noise import FACTOR, LINE, WAVE
from ccpstats.panel.rows import Noise, Panel
from ccpstats.search.base import Curve
from ccpstats.settings import Ran, Settings

# Tuned: a smaller autocorrelation, or range of the units' sizes, is not worth a mention.
WORTH_SAYING, WIDE_RANGE = 0.1, 1.5


class DatedFindings(Findings):
    """Findings that hold those on the `level`, which is a series with a row for each date.

    `template` has those rows, and the `settings` count dates. The answers count the design's rows.
    """

    UNSTORED = (*Findings.UNSTORED, "panel", "level")

    def __init__(self, columns: Columns, settings: Settings, unscreened: Design | None) -> None:
        super().__init__(columns.design, settings, unscreened)
        self.template, self.within = columns.series, columns.within

    @property
    @abstractmethod
    def level(self) -> CausalFindings:
        """The findings on the dates' means."""

    @property
    @abstractmethod
    def idle(self) -> list[str]:
        """The options that did not act as asked."""

    @property
    @abstractmethod
    def shown(self) -> Design:
        """A row for each date, with a column for each of the counterfactuals."""

    @property
    def columns(self) -> Columns:
        return Columns(self.design, self.template, self.within)

    def under(self, settings: Settings) -> "DatedFindings":
        return type(self)(self.columns, settings, self.unscreened)

    @cached_property
    def panel(self) -> Panel:
        settings = self.settings
        adjust = set(settings.model_options.allowed) - ({"scale"} if self.within is None else set())
        response = choose_response(self.design, settings.family, adjust)
        columns = with_curves(self.columns, response) if "curvature" in adjust else self.columns
        return Panel(columns, response, adjust, settings.season)

    @property
    def series(self) -> Design:
        return self.template

    @property
    def model(self) -> Model:
        return self.level.model

    @property
    def family(self) -> str:
        return self.panel.response.family

    @property
    def log_offset(self) -> float | None:
        of_rows = self.panel.response.log_offset
        return self.level.log_offset if of_rows is None else of_rows

    @property
    def sentences(self) -> dict[str, str]:
        return {name: f"The tests allow for {text}." for name, text in self.phrases.items()}

    def trend_ends(self) -> tuple[float, float]:
        ends = self.level.trend_ends()
        offset = self.panel.response.log_offset
        return ends if offset is None else tuple((np.exp(ends) - offset).tolist())

    def outliers(self) -> pd.DataFrame:
        """The far dates, with the mean of their rows."""
        table = self.level.outliers()
        dates, means = table["row"].to_numpy(), self._means
        gaps, offset = table["observed"] - table["expected"], self.panel.response.log_offset
        if offset is not None:
            gaps = (means[dates] + offset) * -np.expm1(-gaps)
        elif self.family == POISSON.name:  # the series has each date's total
            gaps /= np.diff(self.design.edges)[dates]
        rows = self.design.edges[dates]
        return table.assign(row=rows, observed=means[dates], expected=means[dates] - gaps)

    def with_adjustments(self, adjust: tuple[str, ...]) -> Findings | None:
        """The findings under this `adjust`; None if terms of time would have to be sorted again."""
        is_kept = {*(self.template.time_terms or {}).values()} <= {*adjust}
        return self.under(replace(self.settings, adjust=adjust)) if is_kept else None

    def test(self, at: int | None) -> InvarianceFindings:
        """The findings of `ccp_test`."""
        log_p, settings = self.log_pvalues(self.design.whole, at), self.settings
        return InvarianceFindings(
            self.design,
            at,
            settings.alpha,
            self.ran.test,
            self.ran.cov_type,
            settings.max_terms,
            pvalues=np.exp(log_p),
            ranking=np.argsort(-log_p, kind="stable"),
            doubts=[*self.design.doubts, *self.idle],
            family=self.family,
            unscreened=self.unscreened,
            phrases=self.phrases,
            model_options=settings.model_options,
            effects=() if at is None else self.effects_in(Interval(at, self.design.nobs)),
        )

    def _level_log_pvalues(self, interval: Interval, at: int | None) -> Floats:
        """For each of our subsets, that of the series' subset with the same terms."""
        numbers = {terms.tobytes(): number for number, terms in enumerate(self.template.subsets)}
        shared = self.design.subsets[:, np.isin(self.design.terms, self.template.terms)]
        log_p = self.level.log_pvalues(self._dates(interval), at and self._date(at))
        return log_p[[numbers[terms.tobytes()] for terms in shared]]

    @property
    def _means(self) -> Floats:
        return self.panel.means(
            self.design.response, self.panel.plain._replace(scale=self.design.scale)
        )

    def _date(self, row: int) -> int:
        return int(np.searchsorted(self.design.edges, row))

    def _dates(self, interval: Interval) -> Interval:
        return Interval(self._date(interval.start), self._date(interval.stop))


class MeansFindings(DatedFindings):
    """The dates' means are all that is analysed, as one series under the user's own settings."""

    @cached_property
    def level(self) -> CausalFindings:
        series = level_series(
            self.panel, self.template, np.zeros(self.design.nobs), self.panel.plain
        )
        return CausalFindings(series, replace(self.settings, family=self.panel.response.family))

    @property
    def ran(self) -> Ran:
        return self.level.ran._replace(family=self.family)

    @property
    def idle(self) -> list[str]:
        return idle_options(self.level.design, self.level.settings, self.level.model)

    @property
    def phrases(self) -> dict[str, str]:
        return panel_phrases(
            self.panel, self.level, None, self.settings.family is not None, self.design.ncoef
        )

    @cached_property
    def points(self) -> list[int]:
        return self.design.edges[self.level.points].tolist()

    @cached_property
    def doubts(self) -> list[str]:
        return [*self.design.doubts, *self.level.doubts]

    def can_test(self, regime: Interval) -> bool:
        return self.level.can_test(self._dates(regime))

    @cached_property
    def changes(self) -> list[Change]:
        return [
            change._replace(row=int(self.design.edges[change.row])) for change in self.level.changes
        ]

    @cached_property
    def verdicts(self) -> list[Verdict]:
        return self.level.verdicts

    @cached_property
    def components(self) -> Components:
        return components(self.panel, None, self.level)

    @property
    def shown(self) -> Design:
        return self.level.design

    def bounds(self, alpha: float) -> list[tuple[int, int]]:
        return [tuple(self.design.edges[list(ends)].tolist()) for ends in self.level.bounds(alpha)]

    def curves(self) -> list[Curve]:
        return [Curve(self.design.edges[rows], values) for rows, values in self.level.curves()]

    def log_pvalues(self, interval: Interval, at: int | None = None) -> Floats:
        return self._level_log_pvalues(interval, at)

    def effects_in(self, span: Interval) -> Terms:
        return self.level.effects_in(self._dates(span))

    def terms_with_it(self, number: int) -> Terms:
        return self.level.terms_with_it(number)

    def _search_notes(self) -> list[str]:
        return ["Only the dates' means are analysed."]

    def _explain(self, number: int) -> Explanation:
        return self.level.explanation(number)

    def _shift_of(self, number: int) -> Shift | None:
        return self.level.shift_at(self.level.changes[number].row)


def panel_phrases(
    panel: Panel, level: CausalFindings, noise: Noise | None, family_was_given: bool, columns: int
) -> dict[str, str]:
    """For each adjustment, what was found in the dates' means and in the units' `noise`.

    The user's formula made the first so many `columns`.
    """
    response, family = panel.response, FAMILIES[panel.response.family]
    offset, found = response.log_offset, {}
    if family and not family_was_given:
        found["family"] = [family.model]
    if offset is not None:
        found["scale"] = [
            f"the log of {panel.design.response_name}" + (f" + {offset:.3g}" if offset else "")
        ]
    if curves := [name.removesuffix(" squared") for name in panel.design.column_names[columns:]]:
        found["curvature"] = [f"curvature in {listed(curves)}"]
    for name, text in wording.phrases(level.design, level.model, "dates").items():
        is_of_means = noise and name in ("dynamics", "spread", "outliers")
        found.setdefault(name, []).append(f"{text} in the dates' means" if is_of_means else text)
    if noise:
        kinds = {loading.kind for loading in noise.model.loadings}
        sizes = noise.scale / panel.plain.scale
        of_units = [
            ("calendar", "units' own seasons", WAVE in kinds),
            ("trend", "units' own trends", LINE in kinds),
            ("trend", "units' levels that wander", noise.model.ratio > 0),
            (
                "dynamics",
                f"autocorrelation of {noise.model.ar:.2f} within units",
                abs(noise.model.ar) > WORTH_SAYING,
            ),
            ("dynamics", "shocks that hit units unequally", FACTOR in kinds),
            ("spread", "units' unequal noise", sizes.max() > WIDE_RANGE * sizes.min()),
            (
                "outliers",
                f"{counted(int(panel.gross.sum()), 'wild value')}, replaced in the tests",
                panel.gross.any(),
            ),
        ]
        for name, text, applies in of_units:
            if applies:
                found.setdefault(name, []).append(text)
    return {name: ", ".join(texts) for name, texts in found.items()}
