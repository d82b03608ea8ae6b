"""The results' own tables, laid out for a summary."""

import pandas as pd

from ccpstats.report.summary import Table, format_pvalue
from ccpstats.time.labels import label_text

TITLES = {
    "explain": "What changed",
    "sensitivity": "Causal changes under nearby settings",
    "predict": "Predictions by the last regime's equation",
    "forecast": "Forecast, with its 95% band",
    "effect": "Effect by row",
}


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
