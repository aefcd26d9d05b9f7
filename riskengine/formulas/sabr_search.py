"""The kernels of `sabr_fit`: a smile's loss, and the search for its least value.

`quotes` and `money` are the two arrays of `Smiles.packed`, or one smile's part of them.
"""

import numpy as np

from riskengine.arrays import Mask, Matrix, Vector
from riskengine.compiling import inlined, kernel
from riskengine.formulas.sabr import hagan, solve_alpha

MAX_RHO = 0.999
_MAX_STEPS = 200
# Sizes of a step in the unknowns.
_FAR = 1.0  # above this, the fit that it starts from is no guide
_NEAR = 0.1  # below this, it tells of the second derivatives at the optimum
_TINY = 1e-4  # below this, it hardly changes which quotes are beyond their tolerance
_SETTLED = 1e-9
# The kernels keep these rows for a smile's quotes, after the three of the errors' Jacobian.
ERROR = 3
PULL = 4
SLOPE = 5  # the pull's derivative to the error
_ROWS = 6


@inlined
def _loss(error: float, tolerance: float) -> tuple[float, float, float, float]:
    """Return one quote's loss, its pull, the pull's derivative to the error, and the pull over the error."""
    size = abs(error)
    if size <= tolerance:
        return 0.5 * error * error, error, 1.0, 1.0
    excess = size / tolerance - 1
    root = np.sqrt(1 + excess * excess)
    inverse = 1 / (root * size)
    weight = tolerance * (root + excess) * inverse
    return tolerance * tolerance * (excess + root - 0.5), weight * error, (size * inverse) ** 3, weight


@kernel
def _errors(quotes: Matrix, money: Vector, unknowns: Vector, out: Matrix) -> float:
    """Return one smile's loss, and fill `out [_ROWS, quote]`."""
    alpha = np.exp(unknowns[0])
    skew = unknowns[1]
    cost = 0.0
    curvature = unknowns[2] + (skew / MAX_RHO) ** 2
    free = 1.0
    alpha_by_skew = 0.0
    alpha_by_curvature = 0.0
    if not np.isnan(money[5]):
        alpha = solve_alpha(money, money[5], skew, curvature)
        _, by_alpha, by_skew, by_curvature = hagan(money, alpha, skew, curvature)
        free = 0.0
        alpha_by_skew = -by_skew / by_alpha
        alpha_by_curvature = -by_curvature / by_alpha
    for q in range(len(quotes)):
        fitted, by_alpha, by_skew, by_curvature = hagan(quotes[q], alpha, skew, curvature)
        used = quotes[q, 6]
        by_excess = by_curvature + by_alpha * alpha_by_curvature
        out[0, q] = used * free * by_alpha * alpha
        out[2, q] = used * by_excess
        out[1, q] = used * (by_skew + by_alpha * alpha_by_skew + by_excess * 2 * skew / MAX_RHO**2)
        out[ERROR, q] = fitted - quotes[q, 5] if used else 0.0
        loss, out[PULL, q], out[SLOPE, q], _ = _loss(out[ERROR, q], quotes[q, 7])
        cost += loss
    return cost


@kernel
def smile_rows(quotes: Matrix, money: Matrix, unknowns: Matrix) -> Matrix:
    """Return `[smile, row, quote]`: the errors' Jacobian in three rows, and then `ERROR`, `PULL` and `SLOPE`."""
    out = np.empty((len(quotes), _ROWS, quotes.shape[1]))
    for smile in range(len(quotes)):
        _errors(quotes[smile], money[smile], unknowns[smile], out[smile])
    return out


@kernel
def search_smiles(quotes: Matrix, money: Matrix, unknowns: Matrix, guesses: Matrix) -> tuple[Matrix, Mask]:
    """Fit every smile, changing `unknowns` in place. Return the errors `[smile, quote]`, and which fits converged.

    A smile whose `unknowns` are NaN, or turn out to be far from an optimum, starts from its `guesses`.
    """
    errors = np.empty(quotes.shape[:2])
    converged = np.zeros(len(quotes), dtype=np.bool_)
    rows = np.empty((2, _ROWS, quotes.shape[1]))
    scratch = np.empty((5, 3, 4))
    for smile in range(len(quotes)):
        x = unknowns[smile]
        if not np.isnan(x[1]):
            converged[smile] = _search(quotes[smile], money[smile], x, _FAR, errors[smile], rows, scratch)
        if not converged[smile]:
            _copy(guesses[smile], x)
            converged[smile] = _search(quotes[smile], money[smile], x, np.inf, errors[smile], rows, scratch)
    return errors, converged


@kernel
def _search(
    quotes: Matrix, money: Vector, x: Vector, reach: float, errors: Vector, rows: Matrix, scratch: Matrix
) -> bool:
    """Move one smile's unknowns `x` to the least loss, fill its `errors`, and return whether the search settled.

    It gives up at a step beyond `reach`. `rows` and `scratch` are working space.
    """
    here = rows[0]
    there = rows[1]
    bend = scratch[3]  # the part of the Hessian that comes from the errors' own second derivatives
    trial = scratch[4, 0]
    step = scratch[4, 1]
    bend[:] = 0.0
    cost = _errors(quotes, money, x, here)
    rejected = False
    settled = False
    for _ in range(_MAX_STEPS if np.isfinite(cost) else 0):
        if rejected and not bend.any():
            step *= 0.25
        else:
            if rejected:  # the estimate of the bend may be to blame
                bend[:] = 0.0
            _step(here, quotes, bend, not np.isnan(money[5]), x[2], step, scratch)
        size = _size(step)
        if size > reach:
            break
        for u in range(3):
            trial[u] = x[u] + step[u]
        trial[2] = max(trial[2], 0.0)
        if size < _SETTLED:
            _copy(trial, x)
            settled = True
            break
        # A trial may leave the expansion's range. Its cost is then NaN, and it is rejected.
        outcome = _errors(quotes, money, trial, there)
        rejected = not outcome <= cost * (1 + 1e-12)
        if not rejected:
            if size < _NEAR:
                _learn_bend(here, there, step, bend, scratch[4, 2])
            _copy(trial, x)
            cost = outcome
            here, there = there, here
    for q in range(len(errors)):
        errors[q] = here[ERROR, q]
    return settled


@inlined
def _size(step: Vector) -> float:
    """Return the largest of a step's three parts in size, or NaN if one is."""
    return np.maximum(np.maximum(abs(step[0]), abs(step[1])), abs(step[2]))


@inlined
def _copy(source: Vector, target: Vector) -> None:
    for u in range(3):
        target[u] = source[u]


@inlined
def _learn_bend(before: Matrix, after: Matrix, step: Vector, bend: Matrix, gap: Vector) -> None:
    """Update `bend` by the symmetric rank-one rule, so that it explains how the Jacobian changed over `step`."""
    along = 0.0
    gap_size = 0.0
    step_size = 0.0
    for u in range(3):
        gap[u] = -(bend[u, 0] * step[0] + bend[u, 1] * step[1] + bend[u, 2] * step[2])
        for q in range(before.shape[1]):
            gap[u] += (after[u, q] - before[u, q]) * after[PULL, q]
        along += gap[u] * step[u]
        gap_size += gap[u] ** 2
        step_size += step[u] ** 2
    if along**2 > 1e-6 * gap_size * step_size:
        for u in range(3):
            for v in range(3):
                bend[u, v] += gap[u] * gap[v] / along


@kernel
def _step(
    rows: Matrix, quotes: Matrix, bend: Matrix, pinned: bool, excess: float, step: Vector, scratch: Matrix
) -> None:
    """Put into `step` the move of the unknowns that lowers the loss most, if the errors are linear in them.

    This search finds which quotes are beyond their tolerance without evaluating Hagan's formula again. Its moves are
    Newton's. Where one overshoots, it leans towards reweighted least squares, whose moves never do.
    """
    newton = scratch[0]
    reweighted = scratch[1]
    move = scratch[2, 0]
    best = scratch[2, 1]
    step[:] = 0.0
    best[:] = 0.0
    cost = np.inf
    lean = 0.0
    for _ in range(_MAX_STEPS):
        outcome = _model(rows, quotes, bend, step, newton, reweighted)
        if outcome <= cost + 1e-12 * abs(cost):
            _copy(step, best)
            cost = outcome
            lean *= 0.1
        else:
            _copy(best, step)
            _model(rows, quotes, bend, step, newton, reweighted)
            lean = max(10 * lean, 0.1)
        room = max(excess + step[2], 0.0)
        while not _solve(newton, reweighted, lean, pinned, room <= 0, move):
            if lean > 1e3:
                step[:] = np.nan
                return
            lean = max(10 * lean, 0.1)
        share = room / -move[2] if room + move[2] < 0 else 1.0
        for u in range(3):
            move[u] *= share
            step[u] += move[u]
        if share < 1:
            step[2] = -excess
        if share == 1 and _size(move) < max(_TINY, 0.05 * _size(step)):
            return


@inlined
def _model(rows: Matrix, quotes: Matrix, bend: Matrix, step: Vector, newton: Matrix, reweighted: Matrix) -> float:
    """Return the loss after `step` if the errors are linear in it, and `bend` is what that leaves out.

    Fill the upper halves of `newton` with its Hessian and of `reweighted` with the matrix of reweighted least squares,
    and the last column of `newton` with its gradient.
    """
    cost = 0.0
    for u in range(3):
        newton[u, 3] = bend[u, 0] * step[0] + bend[u, 1] * step[1] + bend[u, 2] * step[2]
        cost += 0.5 * newton[u, 3] * step[u]
        for v in range(u, 3):
            newton[u, v] = bend[u, v]
            reweighted[u, v] = 0.0
    for q in range(len(quotes)):
        error = rows[ERROR, q] + rows[0, q] * step[0] + rows[1, q] * step[1] + rows[2, q] * step[2]
        loss, pull, slope, weight = _loss(error, quotes[q, 7])
        cost += loss
        _add_quote(newton, reweighted, rows[0, q], rows[1, q], rows[2, q], pull, slope, weight)
    return cost


@inlined
def _add_quote(
    newton: Matrix, reweighted: Matrix, a: float, b: float, c: float, pull: float, slope: float, weight: float
) -> None:
    """Add to the matrices of `_model` one quote, whose error has the derivatives `a`, `b` and `c` to the unknowns."""
    newton[0, 3] += a * pull
    newton[1, 3] += b * pull
    newton[2, 3] += c * pull
    _add_square(newton, a, b, c, slope)
    _add_square(reweighted, a, b, c, weight)


@inlined
def _add_square(matrix: Matrix, a: float, b: float, c: float, weight: float) -> None:
    matrix[0, 0] += a * a * weight
    matrix[0, 1] += a * b * weight
    matrix[0, 2] += a * c * weight
    matrix[1, 1] += b * b * weight
    matrix[1, 2] += b * c * weight
    matrix[2, 2] += c * c * weight


@inlined
def _solve(newton: Matrix, reweighted: Matrix, lean: float, pinned: bool, on_bound: bool, out: Vector) -> bool:
    """Put the move for the matrix `newton + lean reweighted` into `out`, and return whether that matrix is convex.

    The first unknown is held if `pinned`, and the last if it is `on_bound` and would go beyond it.
    """
    lean += 1e-12
    first = 0.0 if pinned else 1.0
    a = 1.0 if pinned else newton[0, 0] + lean * reweighted[0, 0]
    b = first * (newton[0, 1] + lean * reweighted[0, 1])
    c = first * (newton[0, 2] + lean * reweighted[0, 2])
    g = first * newton[0, 3]
    d = newton[1, 1] + lean * reweighted[1, 1] - b * b / a
    e = newton[1, 2] + lean * reweighted[1, 2] - b * c / a
    h = newton[1, 3] - b * g / a
    f = newton[2, 2] + lean * reweighted[2, 2] - c * c / a - e * e / d
    by_excess = newton[2, 3] - c * g / a - e * h / d
    pressed = on_bound and by_excess >= 0
    out[2] = 0.0 if pressed else -by_excess / f
    out[1] = -(h + e * out[2]) / d
    out[0] = -(g + b * out[1] + c * out[2]) / a
    return a > 0 and d > 0 and (pressed or f > 0)
