"""The findings of `ccp_test` and `sctest`."""

from dataclasses import dataclass, replace

import numpy as np

from ccpstats.analysis.advice import idle_options, model_doubts
from ccpstats.analysis.notes import row_notes, screening_notes
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.glm import GAUSSIAN
from ccpstats.errors import counted
from ccpstats.explain.series import terms_that_follow
from ccpstats.formula import Design
from ccpstats.inference.chow import deviance_log_pvalues
from ccpstats.intervals import Interval
from ccpstats.invariance import Chow, Scan
from ccpstats.model import Model, ModelOptions
from ccpstats.settings import Settings
from ccpstats.structural import Outcome


@dataclass(frozen=True, eq=False)
class InvarianceFindings:
    """Each subset's p-value for a change `at` a row or anywhere; `ranking` has the best first."""

    design: Design
    at: int | None
    alpha: float
    title: str
    cov_type: str
    max_terms: int | None
    pvalues: Floats
    ranking: Ints
    doubts: list[str]
    model: Model | None = None
    unscreened: Design | None = None
    # The adjustments in words, where rows share dates and no one model describes them.
    phrases: dict[str, str] | None = None
    family: str = GAUSSIAN
    # Format 3 stored none of these. `stop` is the row after the change under test, if it ends.
    stop: int | None = None
    model_options: ModelOptions | None = None
    effects: tuple[str, ...] = ()  # the terms that are effects of the response

    @property
    def accepted(self) -> Ints:
        return self.ranking[: int((self.pvalues > self.alpha).sum())]

    def notes(self) -> list[str]:
        notes = [*self.doubts, *row_notes(self.design)]
        notes += screening_notes(self.design, self.unscreened)
        if self.stop is not None and self.design.dates is not None:
            notes.append("Rows share dates, so any after until= are left out.")
        if self.max_terms is not None and self.max_terms < len(self.design.terms):
            most = counted(self.max_terms, "optional term")
            notes.append(f"Only subsets of at most {most} were tried (max_terms).")
        return notes


@dataclass(frozen=True, eq=False)
class StabilityFindings:
    """The outcome of one classical test."""

    design: Design
    kind: str
    cov_type: str
    outcome: Outcome
    fixed: Bools | None = None

    def notes(self) -> list[str]:
        return [*self.design.doubts, *row_notes(self.design)]


def run_invariance_test(
    design: Design, settings: Settings, at: int | None, stop: int | None, unscreened: Design | None
) -> InvarianceFindings:
    """Test every subset for a change anywhere, or from the row `at` up to any row `stop`.

    The rows from `stop` on still inform the model of time. A span of counts or successes is tested
    by its deviance, unless the model of time has a test for it.
    """
    options, tested = settings.model_options, Interval(0, stop or design.nobs)
    model, doubts = settings.model(design), list(design.doubts)
    doubts += [*model_doubts(design, settings, model), *idle_options(design, settings, model)]
    if at is not None and model.outliers[at : tested.stop].all():  # they are what is to be tested
        settings = replace(settings, adjust=tuple(a for a in settings.adjust if a != "outliers"))
        model = settings.model(design)
    transformed = settings.transformed(design, model)
    inner = None if at is None else transformed.renumbered(at)
    if at is not None and inner not in transformed.renumbered_interval(tested).interior(1):
        doubts.append(
            f"Without outliers and the rows that lags use, one side of {design.date(at)} would be "
            "empty, so the test makes no adjustment but for a family."
        )
        settings = replace(settings, adjust=tuple({"family"} & set(settings.adjust)))
        model = settings.model(design)
        transformed, inner = settings.transformed(design, model), at
    ran, interval = settings.ran(model), transformed.renumbered_interval(tested)
    if inner is not None and transformed.shifts:
        transformed.shifts.name(inner, stop if tested.stop < design.nobs else None)
    is_plain = settings.cov_type == "nonrobust" and isinstance(settings.test, Scan | Chow)
    is_hidden = transformed.shifts and transformed.shifts.are_hidden
    if inner and stop and model.glm and is_plain and not is_hidden:
        log_p = deviance_log_pvalues(transformed.design, model.glm, interval, inner)
        ran = ran._replace(test="Chow, by deviance", cov_type="nonrobust")
    else:
        tester = settings.problem(design, model, transformed).tester
        with tester.sample.progress.task("Testing", "subsets"):
            log_p = tester.log_pvalues(interval, inner)
    return InvarianceFindings(
        design=design,
        at=at,
        alpha=settings.alpha,
        title=ran.test,
        cov_type=ran.cov_type,
        max_terms=settings.max_terms,
        pvalues=np.exp(log_p),
        ranking=np.argsort(-log_p, kind="stable"),
        doubts=doubts,
        family=ran.family,
        model=model,
        unscreened=unscreened,
        stop=stop,
        model_options=options,
        effects=() if at is None else terms_that_follow(design, model, Interval(at, tested.stop)),
    )
