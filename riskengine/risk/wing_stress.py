"""Whether the cube follows a stress of swaption quotes away from the money.

Those quotes give a smile its shape and not its level, and no one of them can bend it far. A stress that moves them
without the quote at the money may therefore move prices by much less than its author meant.
"""

from collections.abc import Sequence

import numpy as np

from riskengine.arrays import BASIS_POINT, Ints, Vector
from riskengine.calibration import Market
from riskengine.errors import EngineError
from riskengine.market.cube import Cube, normal_volatilities

_MISSED_SHARE = 0.25  # of the move: the most by which the cube may miss it with no warning


def unfollowed_wings(market: Market, stressed: Market, moves: Sequence[Vector]) -> str:
    """Say how far the cube moves where a stress moves quotes without the money, or nothing if it follows them.

    Args:
        market: The date's own market.
        stressed: The same after the stress.
        moves: What each of the stress's moves adds to the swaption quotes.
    """
    if not any(move.any() for move in moves):
        return ""
    try:
        before = market.cube
        grid = before.grid
        money = grid.atm_quotes[grid.nodes]
        alone = np.sum([move * ((money < 0) | (move[money] == 0)) for move in moves], axis=0)
        if not alone.any():
            return ""
        after = stressed.cube
        rows = np.flatnonzero((alone != 0) & before.quoted.used & after.quoted.used)
        followed = _fitted(after, rows) - _fitted(before, rows)
    except EngineError:  # the trades that need such a cube report it
        return ""
    asked = (after.quoted.volatilities - before.quoted.volatilities)[rows]
    meant = normal_volatilities(grid, before.quotes.values + alone, before.quoted.forwards) - before.quoted.volatilities
    if np.abs(followed - asked).sum() <= _MISSED_SHARE * np.abs(meant[rows]).sum():
        return ""
    along = np.mean(followed * np.where(asked < 0, -1, 1))
    return (
        f"moves {len(rows):,} of {grid.index.name}'s swaption quotes away from the money by a mean "
        f"{np.abs(asked).mean() / BASIS_POINT:.1f} bp, and the cube follows them by {along / BASIS_POINT:.1f} bp. Such "
        "quotes give a smile only its shape, and its level is the quote at the money. To move whole smiles, use "
        'of = "volatilities". To tilt or bend them, move every strike, each by its own amount.'
    )


def _fitted(cube: Cube, rows: Ints) -> Vector:
    """Return the cube's normal volatilities at the strikes of the quotes in these rows."""
    nodes = cube.grid.nodes[rows]
    forwards = cube.quoted.forwards
    return cube.smile(
        cube.parameters[nodes], cube.grid.times[nodes], forwards[nodes], cube.grid.strikes(forwards)[rows]
    )
