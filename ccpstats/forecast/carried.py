"""A chosen model's columns and the size of its noise, on its own rows and on later ones."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.calendar import Calendar
from ccpstats.adjust.features import RESPONSE, Feature
from ccpstats.adjust.fit import Fit, Layout
from ccpstats.adjust.parts import Regression
from ccpstats.adjust.refit import excess_of, regression_of
from ccpstats.adjust.selection import Selection
from ccpstats.adjust.space import ModelSpace
from ccpstats.arrays import Floats
from ccpstats.engines.glm import OffsetWeights, fit_glm
from ccpstats.formula import Design
from ccpstats.time.clock import Clock


class Carried:
    """The `fit` that a `selection` chose.

    Its methods take `both` the fit's rows and the later ones, with their `clock` and `variables`.
    """

    def __init__(self, space: ModelSpace, selection: Selection, fit: Fit) -> None:
        if space.blank.glm:  # a link of the predicted mean is not the mean of the link
            features = [f for f in fit.parts.features if f.column != RESPONSE]
            values = space.catalogue.evaluate(features)
            fit = fit.with_parts(features=tuple(features), values=values)
        self.space, self.selection, self.fit = space, selection, fit

    def clock(self, both: Design) -> Clock:
        return self.space.calendar.clock.carried_on(both)

    def columns(
        self,
        both: Design,
        clock: Clock,
        variables: Floats,
        features: Sequence[Feature],
    ) -> tuple[Regression, Floats]:
        """The data, and the fit's columns with these `features` but without its line."""
        space, parts = self.space, self.fit.parts
        earlier = replace(space.design, time_columns=both.time_columns)
        data = regression_of(earlier, variables, self.selection.columns, space.given, clock)
        carried_on = replace(
            parts,
            response=variables[-1],
            degree=0,
            calendar=Calendar(clock, None, both.holidays).all_columns(parts.cycles),
            values=space.catalogue.evaluate(list(features), variables),
        )
        layout = Layout(data, carried_on)
        return data, layout.read(slice(0, None))[: layout.width]

    def known_scale(self, both: Design, clock: Clock, variables: Floats) -> Floats:
        """As much of the noise's scale as follows the weights, the terms and the calendar."""
        shapes, sizes = self.selection.shapes, self.fit.parts.noise_scale
        rhythm = np.array(sizes.rhythm if sizes else [1.0])
        scale: Floats = both.scale * rhythm[clock.ticks % len(rhythm)]
        if not (sizes and sizes.slopes and shapes):
            return scale
        waves = Calendar(clock, None, None).all_columns(self.space.calendar.waves())
        features = self.space.catalogue.evaluate(list(shapes.features), variables)
        columns = np.vstack([features, waves])
        logs = np.array(list(sizes.slopes.values())) @ columns[list(sizes.slopes)]
        logs -= np.mean(logs[: self.fit.data.n])
        widest = np.log(tuning.WIDEST_SCALE)
        return np.asarray(scale * np.exp(np.clip(logs, -widest, widest)))

    def noise_scale(self, both: Design, clock: Clock, variables: Floats, first: int) -> Floats:
        """From the row `first` on, what is not known of it stays as it last was.

        A cluster of large or small noise dies away, so its usual size is taken.
        """
        scale, sizes = self.fit.parts.scale[:first], self.fit.parts.noise_scale
        known = self.known_scale(both, clock, variables)
        rest = scale / known[:first]
        last = rest[-1]
        if sizes and sizes.clusters:
            by_steps = sizes.by_steps[:first]
            last = by_steps[-1] * np.sqrt(np.mean((rest / by_steps) ** 2))
        return np.append(scale, last * known[first:])

    def glm_scale(self, later: Design, predictor: Floats) -> Floats:
        """The standard deviation of the working response on the `later` rows."""
        family = self.space.blank.glm
        assert family is not None
        means = family.mean(family.bounded(predictor + later.offset))
        return np.sqrt(1 / (later.precisions * family.variance(means)) + self._excess)

    @cached_property
    def level(self) -> Floats:
        """The wandering trend on the fit's rows, on the scale of the link."""
        return self.selection.unit * self.fit.covariance.level(self.fit.residuals)

    @cached_property
    def _excess(self) -> float:
        design, family = self.space.design, self.space.blank.glm
        assert family is not None
        known = OffsetWeights.of(design).plus(self.level)
        glm = fit_glm(family, self.space.counts, self.fit.columns, known)
        return excess_of(design, family, glm)

    def observed(
        self, both: Design, clock: Clock, variables: Floats, settled: int
    ) -> tuple[Regression, Floats, Floats]:
        """The data, the columns with the response last, and the scale, once the later rows are in.

        The rows up to `settled` are as the fit has them, without their outliers.
        """
        space, parts, unit = self.space, self.fit.parts, self.selection.unit
        data, columns = self.columns(both, clock, variables, parts.features)
        columns = np.vstack([columns, *[clock.line] * parts.degree])
        # Standardised on the settled rows, since a later one must not change an earlier answer.
        others = columns[int(data.has_constant) :]
        others -= data.has_constant * others[:, :settled].mean(axis=1, keepdims=True)
        spreads = np.sqrt(np.mean(others[:, :settled] ** 2, axis=1, keepdims=True))
        others /= np.where(spreads > 1e-12, spreads, 1)
        response = np.append(parts.response[:settled], variables[-1, settled:] / unit)
        if family := space.blank.glm:  # it is linearised about what the settled rows predict
            later, fitted = both.take(slice(settled, None)), parts.response - self.fit.residuals
            slopes = np.linalg.lstsq(columns[:, :settled].T, fitted[:settled], rcond=1e-6)[0]
            predictor = unit * slopes @ columns[:, settled:] + self.level[-1]
            means = family.mean(family.bounded(predictor + later.offset))
            response[settled:] = (
                predictor + (later.response - means) / family.variance(means)
            ) / unit
            scale = np.append(parts.scale[:settled], self.glm_scale(later, predictor))
        else:
            scale = self.noise_scale(both, clock, variables, settled)
        response -= data.has_constant * response[:settled].mean()
        return data, np.vstack([columns, response]), scale
