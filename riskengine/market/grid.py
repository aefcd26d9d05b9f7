"""Linear interpolation on the axes of a grid, as weights, so that it can be differentiated and reused."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from riskengine.arrays import Ints, Mask, Matrix, Vector


def bracket(knots: Vector, points: Vector) -> tuple[Ints, Matrix]:
    """Return the numbers of the two knots around each point, and their weights in a linear interpolation.

    Both arrays have a new last axis of length two. The knots must rise, and beyond their ends the value is flat.
    """
    place = np.interp(points, knots, np.arange(len(knots), dtype=np.float64))
    lower = np.floor(place).astype(np.int64)
    share = place - lower
    return np.stack([lower, np.minimum(lower + 1, len(knots) - 1)], axis=-1), np.stack([1 - share, share], axis=-1)


def hat_weights(knots: Vector, points: Vector) -> Matrix:
    """Return every knot's weight in a linear interpolation at each point, on a new last axis. The ends are flat."""
    return np.stack([np.interp(points, knots, unit) for unit in np.eye(len(knots))], axis=-1)


def bilinear(rows: Vector, columns: Vector, row_points: Vector, column_points: Vector) -> sparse.csr_array:
    """Return the weights `[point, node]` of a bilinear interpolation, which is flat beyond the grid.

    `rows` and `columns` are the knots of the two axes, and the nodes are numbered row by row. `row_points` and
    `column_points` are the two coordinates of each point.
    """
    row, row_weight = bracket(rows, row_points)
    column, column_weight = bracket(columns, column_points)
    nodes = row[:, :, None] * len(columns) + column[:, None]
    weights = row_weight[:, :, None] * column_weight[:, None]
    starts = 4 * np.arange(len(row_points) + 1)
    return sparse.csr_array((weights.ravel(), nodes.ravel(), starts), shape=(len(row_points), len(rows) * len(columns)))


def fill(rows: Vector, columns: Vector, known: Mask) -> sparse.csr_array:
    """Return weights `[node, node]` that keep the known nodes and make each other one the mean of its neighbours.

    Neighbours count by their inverse squared distance, so a gap along one line is filled linearly, and no filled value
    leaves the range of the known ones. With nothing known, every weight is zero. The result is cached: do not change
    it.

    Args:
        rows: The knots of the first axis.
        columns: The knots of the second axis.
        known: Whether each node has a value, row by row.
    """
    return _fill(tuple(rows.tolist()), tuple(columns.tolist()), known.tobytes())


@lru_cache(maxsize=32)  # the moved markets of a date share their grid
def _fill(row_knots: tuple[float, ...], column_knots: tuple[float, ...], marks: bytes) -> sparse.csr_array:
    rows = np.array(row_knots)
    columns = np.array(column_knots)
    known = np.frombuffer(marks, dtype=bool)
    keep = sparse.diags_array(known.astype(np.float64)).tocsr()
    if known.all() or not known.any():
        return keep
    roughness = sparse.kronsum(_second_differences(columns), _second_differences(rows), format="csr")
    gaps = np.flatnonzero(~known)
    weights = splu(roughness[gaps][:, gaps].tocsc()).solve(-(roughness[gaps] @ keep).toarray())
    weights[weights < 1e-12] = 0
    return keep + sparse.eye_array(len(known), format="csc")[:, gaps] @ sparse.csr_array(
        weights / weights.sum(1)[:, None]
    )


def _second_differences(knots: Vector) -> sparse.csr_array:
    """Return the matrix of minus the second differences on uneven knots, with free ends."""
    differences = np.diff(np.eye(len(knots)), axis=0)
    gaps = np.diff(knots)
    widths = np.abs(differences).T @ gaps
    return sparse.csr_array(differences.T @ (differences / gaps[:, None]) / np.where(widths > 0, widths, 1)[:, None])


def overlaps(starts: Vector, ends: Vector, edges: Vector) -> Matrix:
    """Return the years `[interval, cell]` that each interval shares with each cell between consecutive `edges`.

    The intervals run from `starts` to `ends`. The last cell has no end.
    """
    upper = np.append(edges[1:-1], np.inf)
    return np.maximum(np.minimum(ends[:, None], upper) - np.maximum(starts[:, None], edges[:-1]), 0)
