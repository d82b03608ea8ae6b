"""Other packages' structural breaks in y on the other columns. An absent one raises Absent."""

import importlib
import shutil
import subprocess

import numpy as np

R_PROGRAM = """
if (!requireNamespace("strucchange", quietly = TRUE)) quit(status = 3)
data <- read.csv(file("stdin"))
seconds <- system.time(fit <- strucchange::breakpoints(y ~ ., h = 0.15, data = data))[["elapsed"]]
cat(seconds, na.omit(fit$breakpoints))
"""


class Absent(Exception):
    """The peer is not installed."""


def _module(name):
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise Absent from error


def _with_intercept(data):
    return np.column_stack([data["y"], np.ones(len(data)), data.drop(columns="y")])


def strucchange(data):
    """The seconds that R itself measures, without its start-up, and the breaks."""
    if not shutil.which("Rscript"):
        raise Absent
    command = ["Rscript", "-e", R_PROGRAM]
    done = subprocess.run(command, input=data.to_csv(index=False), capture_output=True, text=True)
    if done.returncode == 3:
        raise Absent
    done.check_returncode()
    seconds, *breaks = done.stdout.split()
    return float(seconds), [int(row) for row in breaks]


def ruptures(data, breaks):
    search = _module("ruptures").Dynp("linear", jump=1, min_size=int(0.15 * len(data)))
    return search.fit(_with_intercept(data)).predict(breaks)[:-1]


def fastcpd(data):
    return _module("fastcpd").lm(_with_intercept(data)).cp_set


def skchange(data):
    cost = _module("skchange.interval_scorers").LinearRegressionCost()
    search = _module("skchange.detectors").PELT(cost, min_segment_length=int(0.15 * len(data)))
    return search.fit_predict(_with_intercept(data))
