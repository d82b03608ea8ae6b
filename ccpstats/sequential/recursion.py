"""Predicting each row by least squares on all the rows before it."""

from typing import NamedTuple

import numpy as np

from ccpstats.arrays import Bools, Floats

# The columns have a variance near 1, so this only lets a collinear or unseen one through.
RIDGE = 1e-8


class Predictions(NamedTuple):
    """By row. `variances` are those of the errors, over the noise's. `moments` has all the rows."""

    values: Floats
    variances: Floats
    moments: Floats


def moments_of(columns: Floats, response: Floats) -> Floats:
    """The cross-products of `columns` (given as rows) with themselves and with `response`."""
    return columns @ np.vstack([columns, response]).T + RIDGE * np.eye(
        len(columns), len(columns) + 1
    )


def predict_by(moments: Floats, columns: Floats) -> tuple[Floats, Floats]:
    """The predictions of one fit, and the leverage of each row."""
    solved = np.linalg.solve(moments[:, :-1], columns)
    return moments[:, -1] @ solved, np.einsum("ij,ij->j", columns, solved)


def predict_in_turn(
    moments: Floats, columns: Floats, response: Floats, learn: Bools
) -> Predictions:
    """Start from earlier `moments`. Each row to `learn` from is added once it is predicted."""
    rows = columns.T
    products = (rows * learn[:, None])[:, :, None] * np.column_stack([rows, response])[:, None]
    running = np.concatenate([moments[None], products]).cumsum(axis=0)
    solved = np.linalg.solve(running[:-1, :, :-1], rows[..., None])[..., 0]
    values = np.einsum("ij,ij->i", solved, running[:-1, :, -1])
    return Predictions(values, 1 + np.einsum("ij,ij->i", solved, rows), running[-1].copy())
