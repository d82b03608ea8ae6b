"""How far the F tests' p-values are from strucchange's, on series without a change."""

import io
import subprocess

import numpy as np
import pandas as pd
from common import arguments, show

from ccpstats import sctest

ROWS = 500
R_PROGRAM = """
for (series in split(read.csv(file("stdin")), ~run)) {
  fit <- strucchange::Fstats(y ~ ., from = series$trim[1], data = series[-(1:2)])
  for (type in c("supF", "aveF", "expF"))
    cat(series$run[1], type, strucchange::sctest(fit, type = type)$p.value, "\\n")
}
"""


def compare(coefficients, trim, args):
    rng = np.random.default_rng([args.seed, coefficients, round(100 * trim)])
    names = ["y", *(f"x{number}" for number in range(1, coefficients))]
    series = [
        pd.DataFrame(rng.normal(size=(ROWS, len(names))), columns=names) for _ in range(args.runs)
    ]
    stacked = pd.concat(
        {(run, trim): data for run, data in enumerate(series)}, names=["run", "trim"]
    )
    text = stacked.droplevel(-1).to_csv()
    printed = subprocess.check_output(["Rscript", "-e", R_PROGRAM], input=text, text=True)
    table = pd.read_csv(io.StringIO(printed), sep=r"\s+", names=["run", "type", "theirs"])
    formula = "y ~ " + " + ".join(["1", *names[1:]])
    ours = [
        sctest(formula, series[r.run], type=r.type, trim=trim).pvalue for r in table.itertuples()
    ]
    return table.assign(trim=trim, gap=(table["theirs"] - ours).abs())


if __name__ == "__main__":
    args = arguments(__doc__, runs=25)
    runs = pd.concat(compare(k, trim, args) for k in (1, 2, 5, 10) for trim in (0.05, 0.15, 0.3))
    runs["R's p-value"] = np.where(runs["theirs"] < 0.2, "below 0.2", "0.2 or more")
    table = runs.groupby(["R's p-value", "type"])["gap"].agg(
        tests="size", within_a_hundredth=lambda gap: (gap <= 0.01).mean(), largest_gap="max"
    )
    show("Distance from strucchange's p-values", table)
