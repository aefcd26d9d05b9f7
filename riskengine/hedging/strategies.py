"""The hedging strategies. Each is a function from a `View` to the coupons to hold against a sold payer swaption.

A strategy is listed in `STRATEGIES` here, and in `STRATEGY_NAMES` in terms.py.
"""

from collections.abc import Callable

import numpy as np

from riskengine.arrays import Matrix
from riskengine.errors import EngineError
from riskengine.formulas.options import bachelier
from riskengine.formulas.sabr import Expansion
from riskengine.hedging.bgm import exact_holdings
from riskengine.hedging.swaps import Coupons
from riskengine.hedging.view import View, black_deviations, log_mean
from riskengine.simulation.elementary import normal_cdfs

_STEP = 1e-7
_FLOOR = 1e-6  # a lognormal model holds that a shifted rate this low never recovers, so its delta there is zero


def _in_swaps(view: View, deltas: Matrix) -> Coupons:
    """Hold `deltas` of the floating leg, and as much of the annuity as makes the holdings worth the option's price."""
    return Coupons(deltas, view.premiums - deltas * view.swaps.rates)


def _none(view: View) -> Coupons:
    """Hold nothing but cash."""
    return Coupons(*np.zeros((2, *view.swaps.rates.shape)))


def _black(view: View) -> Coupons:
    """Hold the delta of the shifted Black model, at the option's implied volatility."""
    if (view.strikes + view.black_shift <= 0).any():
        raise EngineError("Black's model cannot reach the strike. Raise the backtest's black_shift.")
    rates = view.swaps.rates + view.black_shift
    mean, log = log_mean(np.maximum(rates, _FLOOR), view.strikes + view.black_shift)
    deviations = black_deviations(view.deviations, mean)
    return _in_swaps(view, normal_cdfs(log / deviations + 0.5 * deviations) * (rates > _FLOOR))


def _sabr(view: View, with_alpha: bool = False) -> Coupons:
    """Hold SABR's delta with alpha fixed, or Bartlett's delta if `with_alpha`."""
    beta = view.sabr.beta
    shift = view.sabr.shift
    shape = view.skews, view.curvatures
    rates = np.maximum(view.swaps.rates, _FLOOR - shift) if beta else view.swaps.rates
    alpha = Expansion.normal(rates, rates, view.times, beta, shift).alpha(view.atm_volatilities, *shape)
    volatilities, by_parameter = Expansion.normal(rates, view.strikes, view.times, beta, shift).evaluate(alpha, *shape)
    moved, _ = Expansion.normal(rates + _STEP, view.strikes, view.times, beta, shift).evaluate(alpha, *shape)
    if not (volatilities > 0).all():
        raise EngineError("SABR gives no volatility for some of the rates reached. Use another strategy.")
    by_rate = (moved - volatilities) / _STEP
    if with_alpha:  # Bartlett's delta adds the move of alpha that is expected when the rate moves
        by_rate += by_parameter[0] * view.skews / ((rates + shift) ** beta if beta else 1.0)
    option = bachelier(rates, view.strikes, volatilities * np.sqrt(view.times))
    return _in_swaps(view, option.delta + option.vega * np.sqrt(view.times) * by_rate)


def _forward_by_forward(view: View) -> Coupons:
    """Hold Dun, Barton and Schloegl's hedge: the BGM formula's floating coupons, and the rest in the annuity."""
    held = view.bgm_holdings
    swaps = view.swaps
    annuities = (held.fixed * swaps.prices.fixed).sum(axis=1, keepdims=True) / swaps.legs.fixed
    return Coupons(held.floating, annuities * swaps.ratios[:, :, None])


STRATEGIES: dict[str, Callable[[View], Coupons]] = {
    "none": _none,
    "black": _black,
    "bachelier": lambda view: _in_swaps(view, view.normal_deltas),
    "sabr": _sabr,
    "bartlett": lambda view: _sabr(view, with_alpha=True),
    "lmm": lambda view: view.bgm_holdings,
    "lmm_forwards": _forward_by_forward,
    "lmm_exact": lambda view: exact_holdings(view.swaps, view.roots),
}


def holdings(name: str, view: View, payer: bool) -> Coupons:
    """Return the coupons that the strategy `name` holds against sold payer swaptions, or else receiver swaptions.

    A receiver swaption is hedged as the payer swaption less the swap. The amounts are `[case, period, lane]`, or
    `[case, 1, lane]` where the strategy holds whole legs.

    Raises:
        EngineError: If the strategy's model cannot handle the strike, the rates or the volatilities.
    """
    held = STRATEGIES[name](view)
    if payer or name == "none":
        return held
    ratios = view.swaps.ratios[:, :, None] if held.fixed.shape[1] > 1 else 1.0
    return Coupons(held.floating - 1, held.fixed + ratios * view.strikes)


def option_values(view: View, payer: bool) -> Matrix:
    """Return the values `[case, 1, lane]` of the payer swaptions, or else the receivers, in the numeraire."""
    return view.swaps.legs.fixed * (view.premiums if payer else view.premiums + view.strikes - view.swaps.rates)
