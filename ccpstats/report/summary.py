"""statsmodels' tables and summaries with our own wrapping, and the results' tables in that form."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import compress, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.iolib import summary, table

from ccpstats.arrays import Bools
from ccpstats.formula import Design
from ccpstats.intervals import Interval
from ccpstats.report import markup
from ccpstats.time.labels import label_text

TITLES = {
    "explain": "What changed",
    "sensitivity": "Causal changes under nearby settings",
    "predict": "Predictions by the last regime's equation",
    "forecast": "Forecast, with its 95% band",
    "effect": "Effect by row",
}
REGIMES_ACROSS = 4
PARAMS_KEY = (
    "The coefficients are those of the formula alone, fitted in each regime, with the dates taken "
    "as known. Standard errors are in parentheses."
)
UNADJUSTED = " Unlike those of explain(), they leave out what the tests allowed for."


def format_pvalue(pvalue: float) -> str:
    """Write a p-value to three places."""
    return "<0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


class Table(table.SimpleTable):
    """A titled table. `align` has an "l" or an "r" for each column."""

    def __init__(
        self, title: str, header: Sequence[str], body: Sequence[Sequence[object]], align: str
    ) -> None:
        self.header = [_one_line(cell) for cell in header]
        self.body = [[_one_line(cell) for cell in row] for row in body]
        self.align = align
        super().__init__(self.body, headers=self.header or None, title=_one_line(title))

    def cells(self) -> dict[str, Any]:
        """All that it shows, as plain data."""
        names = ("title", "header", "body", "align", "model", "facts")
        return {name: vars(self)[name] for name in names if name in vars(self)}

    @classmethod
    def restored(
        cls, title: str, header: list[str], body: list[list[str]], align: str, **others: Any
    ) -> "Table":
        """The table that gave these `cells`."""
        restored: Any = cls.__new__(cls)
        Table.__init__(restored, title, header, body, align)
        for name, value in others.items():
            setattr(restored, name, value)
        return restored

    def as_text(self, **_: Any) -> str:
        head, *body = markup.text_rows([self.header, *self.body], self.align)
        title = markup.wrapped(self.title, markup.WIDTH) if self.title else []
        return "\n".join([*title, *head, "-" * markup.WIDTH, *(s for row in body for s in row)])

    def as_html(self, **_: Any) -> str:
        return markup.html_table(self.title, self.header, self.body, self.align)

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        return markup.latex_table(self.title, self.header, self.body, self.align)

    def as_csv(self, **_: Any) -> str:
        return markup.csv_text([[self.title], *filter(None, [self.header]), *self.body])


class Facts(Table):
    """The block at the top of a summary: the model, then short facts two to a line."""

    def __init__(
        self,
        title: str,
        design: Design,
        facts: Mapping[str, object],
        allowed: Sequence[str] = (),
        fixed: Bools | None = None,
        sample: str = "Sample",
    ) -> None:
        self.model = {"Formula": design.formula, sample: design.describe(design.whole)}
        still = [] if fixed is None else list(dict.fromkeys(compress(design.owners, fixed)))
        if kept := [term for term in design.kept_terms if term not in still]:
            self.model["Always kept"] = " + ".join(kept)
        if still:
            self.model["Fixed"] = " + ".join(still)
        if design.recipe and design.exposure is not None:
            self.model["Exposure"] = str(design.recipe.exposure)
        for name in ("weights", "trials"):
            if (column := getattr(design.recipe, name, None)) is not None:
                self.model[name.capitalize()] = str(column)
        if design.unit_names is not None:
            self.model["Units"] = f"{len(design.unit_names):,} ({design.unit})"
        if design.dates is not None:
            self.model[sample] += f" ({design.periods:,} dates)"
        if allowed:
            self.model["Allowed for"] = "; ".join(allowed)
        self.facts = {"No. Observations": f"{design.nobs:,}", **facts}
        rows = [(f"{name}:", value) for name, value in (self.model | self.facts).items()]
        super().__init__(title, [], rows, "ll")

    def as_text(self, **_: Any) -> str:
        half = markup.WIDTH // 2 - 2
        lines = [self.title.center(markup.WIDTH).rstrip(), "=" * markup.WIDTH]
        for name, value in self.body[: len(self.model)]:
            lines += _hanging(f"{name:13}", value)
        cells = [
            f"{name} {textwrap.shorten(value, half - len(name) - 1):>{half - len(name) - 1}}"
            for name, value in self.body[len(self.model) :]
        ]
        middle = (len(cells) + 1) // 2
        pairs = zip_longest(cells[:middle], cells[middle:], fillvalue="")
        return "\n".join([*lines, *(f"{left}    {right}".rstrip() for left, right in pairs)])


class Summary(summary.Summary):
    """A statsmodels summary that is safe in every format, whatever the columns are called."""

    def __init__(self, tables: list[Table], notes: list[str]) -> None:
        super().__init__()
        self.tables: list[Table] = []
        self.extra_txt = ""
        self.extend(tables, notes)

    def notes(self) -> list[str]:
        """Each note, with its number."""
        return self.extra_txt.splitlines()

    def extend(self, tables: Sequence[Table], notes: Sequence[str]) -> None:
        """Add these after those that it has."""
        self.tables += tables
        first = len(self.notes()) + 1
        numbered = [f"[{number}] {_one_line(note)}" for number, note in enumerate(notes, first)]
        self.extra_txt = "\n".join([*self.notes(), *numbered])

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        rule = "\n" + "=" * markup.WIDTH + "\n"
        labelled = (note.partition(" ") for note in self.notes())
        notes = [line for label, _, note in labelled for line in _hanging(f"{label} ", note)]
        return rule.join([*(part.as_text() for part in self.tables), "\n".join(notes)]).rstrip()

    def as_html(self) -> str:
        notes = [f"<p>{markup.html_escape(note)}</p>" for note in self.notes()]
        return "\n".join([*(part.as_html() for part in self.tables), *notes])

    def as_latex(self) -> str:
        notes = [rf"{{\footnotesize\noindent {markup.latex_escape(n)}\par}}" for n in self.notes()]
        return "\n".join([*(part.as_latex_tabular() for part in self.tables), *notes])

    def as_csv(self) -> str:
        notes = markup.csv_text([note] for note in self.notes())
        return "\n".join([*(part.as_csv() for part in self.tables), notes])


def _hanging(label: str, text: str) -> list[str]:
    first, *others = markup.wrapped(text, max(markup.WIDTH - len(label), 1))
    return [label + first, *(" " * len(label) + line for line in others)]


def _one_line(cell: object) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in str(cell)).split())


def frame_table(title: str, frame: pd.DataFrame) -> Table:
    """Write a table such as ``explain()``'s. Dates are enough, so positions are left out."""
    frame = frame.drop(columns="position", errors="ignore") if "date" in frame else frame
    columns = [_cells(name, column) for name, column in frame.items()]
    align = "".join("r" if dtype.kind == "f" else "l" for dtype in frame.dtypes)
    return Table(title, list(frame.columns), list(zip(*columns, strict=True)), align)


def _cells(name: object, column: pd.Series) -> list[str]:
    if name == "pvalue":
        return [format_pvalue(pvalue) for pvalue in column]
    if name == "settings":
        return [", ".join(settings) for settings in column]
    if column.dtype.kind == "f" and name != "date":
        return [*map(_number, column)]
    return label_text(pd.Index(column, tupleize_cols=False))


def _number(value: float) -> str:
    if 9999.5 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:.{3 if abs(value) < 1 else 4}g}"


class Estimates(NamedTuple):
    """The coefficients and their standard errors, a row for each regime; and any R-squared."""

    params: pd.DataFrame
    std_errs: pd.DataFrame
    r_squared: Sequence[float]


def params_tables(design: Design, regimes: Sequence[Interval], found: Estimates) -> list[Table]:
    """A column for each regime, in as many tables as that takes. What is unknown stays blank."""
    params = found.params.dropna(axis=1, how="all")
    stubs = ["From", "To", *(stub for name in params for stub in (name, "")), "No. Observations"]
    has_r_squared = not np.isnan(found.r_squared).all()
    columns = []
    for number, regime in enumerate(regimes):
        cells = [design.date(regime.start), design.date(regime.stop - 1)]
        for name, value in params.iloc[number].items():
            std_err = _estimate_text(found.std_errs[name].iloc[number])
            cells += [_estimate_text(value), f"({std_err})" if std_err and _number(value) else ""]
        cells.append(f"{len(regime):,}")
        columns.append(
            [*cells, _estimate_text(round(found.r_squared[number], 4) + 0.0)]
            if has_r_squared
            else cells
        )
    if has_r_squared:
        stubs.append("R-squared")
    tables = []
    for first in range(0, len(regimes), REGIMES_ACROSS):
        shown = columns[first : first + REGIMES_ACROSS]
        header = ["Coefficients", *(f"Regime {first + k}" for k in range(len(shown)))]
        body = list(zip(stubs, *shown, strict=True))
        tables.append(Table("", header, body, "l" + "r" * len(shown)))
    return tables


def _estimate_text(value: float) -> str:
    if not np.isfinite(value):
        return ""
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e7 else f"{value:.3e}"
