"""Fitting 252 smiles of 11 strikes, beside QuantLib's SABR fit of each. Both have beta zero and a free level."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import QuantLib as ql

from benchmarks import synthetic
from benchmarks.harness import Ratio, timed
from riskengine import calibrate
from riskengine.formulas.sabr_fit import fit_smiles
from riskengine.market.cube import fit_cube

_SHIFT = 0.03  # QuantLib needs positive strikes, even at beta zero


def run() -> Iterator[Ratio]:
    """Ours is the whole layer, with the forward swap rates, which QuantLib is given."""
    market = calibrate(synthetic.quotes())
    quotes = market.quotes.swaptions
    curve = market.curve
    ours, cube = timed(lambda: fit_cube(quotes, curve, market.settings), repeats=20)
    grid = cube.grid
    forwards = cube.quoted.forwards
    strikes, volatilities = ((each[grid.wing_quotes]).tolist() for each in (grid.strikes(forwards), quotes.values))

    def there() -> list[list[float]]:
        fitted = []
        for x, y, time, forward in zip(strikes, volatilities, grid.times.tolist(), forwards.tolist(), strict=True):
            options = {"betaIsFixed": True, "vegaWeighted": False, "shift": _SHIFT, "volatilityType": ql.Normal}
            smile = ql.SABRInterpolation(x, y, time, forward, float(np.mean(y)), 0.0, 0.4, 0.0, **options)
            fitted.append([smile(strike) for strike in x])
        return fitted

    theirs, fitted = timed(there, repeats=3)
    # The cube gives up some RMS error to limit each quote's pull, so the same search is checked without that limit.
    plain = fit_smiles(replace(cube.quoted.smiles(cube.fitted_nodes, cube.sabr), tolerances=np.inf))
    errors = 1e4 * np.sqrt([np.mean(plain.rms_error**2), np.mean(np.subtract(fitted, volatilities) ** 2)])
    if not errors[0] <= errors[1] * 1.001:
        raise AssertionError(f"our RMS error of {errors[0]:.4f} bp is above QuantLib's {errors[1]:.4f}")
    evidence = f"{1e3 * ours:.1f} against {1e3 * theirs:.0f} ms; RMS errors {errors[0]:.4f} and {errors[1]:.4f} bp"
    evidence += f" by least squares, and {1e4 * np.sqrt(np.mean(cube.fit.rms_error**2)):.4f} in the cube"
    yield Ratio("speed over QuantLib's fits", theirs / ours, 5, evidence)
