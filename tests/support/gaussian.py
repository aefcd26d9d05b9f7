"""Bermudans in a one-factor Gaussian model, by quadrature. It shares only the curve and the cube with the engine."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm

from riskengine import price
from riskengine.products.catalogue import resolve

POINTS = np.linspace(-7, 7, 701)
WEIGHTS = norm.pdf(POINTS) / norm.pdf(POINTS).sum()


def europeans_of(bermudan):
    """The co-terminal swaptions of a Bermudan with a constant notional, each booked as a trade."""
    contract = resolve(bermudan)
    end = contract.swap.floating.periods.ends[-1].item()
    plain = replace(bermudan, product="swaption", maturity=end, exercise_dates=None)
    return [
        replace(plain, trade_id=str(exercise.day), expiry=exercise.day, start=exercise.start)
        for exercise in contract.exercises
    ]


def gaussian_price(bermudan, on, mean_reversion):
    """The value of a Bermudan on a standard overnight swap, with the variances bootstrapped from its co-terminals."""
    periods = resolve(bermudan).swap.fixed.periods
    times = on.curve.times(np.append(periods.starts[0], periods.ends))
    bonds = np.exp(on.curve.log_discount(times))
    exposures = -np.expm1(-mean_reversion * times) / mean_reversion
    exposures -= exposures.mean()
    size = bermudan.notional * (1 if bermudan.type == "payer" else -1)

    def swap(first, deviation):
        scaled = deviation * exposures[first:]
        deflated = bonds[first:] * np.exp(-np.outer(POINTS, scaled) - scaled**2 / 2)
        return size * (deflated[:, 0] - deflated[:, -1] - bermudan.strike * deflated[:, 1:] @ periods.accruals[first:])

    deviations = [
        brentq(lambda x, first=first, european=european: np.maximum(swap(first, x), 0) @ WEIGHTS - european.npv, 0, 0.3)
        for first, european in enumerate(price(europeans_of(bermudan), on).prices.values())
    ]
    deviations = np.maximum.accumulate(deviations)
    values = np.maximum(swap(len(deviations) - 1, deviations[-1]), 0)
    for first in reversed(range(len(deviations) - 1)):
        now, later = deviations[first : first + 2]
        ahead = POINTS[:, None] * now + POINTS * np.sqrt(later**2 - now**2)
        values = np.maximum(np.interp(ahead, POINTS * later, values) @ WEIGHTS, swap(first, now))
    return values @ WEIGHTS
