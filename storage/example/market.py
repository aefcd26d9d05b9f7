"""A synthetic history of USD-SOFR: curves, fixings and swaption smiles that move as real ones do."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.dates.calendar import as_dates
from riskengine.dates.indices import INDICES
from riskengine.dates.standard_swaps import standard_swaps
from riskengine.dates.tenor import Tenor
from riskengine.formulas.sabr import sabr_normal_volatility
from riskengine.market.curve import Curve
from riskengine.market.swap_values import SwapValues

INDEX = INDICES["USD-SOFR"]
FIRST_DAY = date(2024, 1, 2)
LAST_DAY = date(2025, 6, 30)
SWAPS = ("1W", "1M", "3M", "6M", "9M", "1Y", "18M", "2Y", "3Y", "4Y", "5Y", "7Y", "10Y", "15Y", "20Y", "30Y", "40Y")
EXPIRIES = ("1M", "3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y")
TENORS = ("1Y", "2Y", "3Y", "5Y", "10Y", "20Y", "30Y")
OFFSETS_BP = (-100, -50, -25, 0, 25, 50, 100)

_SEED = 7
_PILLAR_DAYS = np.unique(np.geomspace(1, 15_000, 60).astype(np.int64))


@dataclass(frozen=True, slots=True, eq=False)
class SyntheticDay:
    """One date of the synthetic market. Rates and volatilities are decimals.

    Attributes:
        curve: The curve that the swap rates were generated from, before noise.
        fixing: The overnight rate, ACT/360.
        swap_rates: The par rate of each tenor in `SWAPS`.
        volatilities: Normal swaption volatilities, `[strike, expiry, tenor]` over `OFFSETS_BP`, `EXPIRIES` and
            `TENORS`.
    """

    curve: Curve
    fixing: float
    swap_rates: Vector
    volatilities: Matrix


def synthetic_history() -> dict[date, SyntheticDay]:
    """Return the market of every business day from `FIRST_DAY` to `LAST_DAY`, the same on every call.

    The curves are of the Nelson-Siegel kind, and the smiles are normal SABR on a humped at-the-money surface. Both are
    driven by mean-reverting factors, and the quotes carry a little noise.
    """
    days = INDEX.calendar.between(FIRST_DAY, LAST_DAY + timedelta(days=1)).tolist()
    generator = np.random.default_rng(_SEED)
    # The factors are the long rate, the overnight rate, the sizes of two humps in the curve, the logarithms of the
    # at-the-money volatility's scale and tilt, and SABR's rho.
    means = np.array([0.040, 0.040, -0.010, 0.012, 0.0, 0.0, 0.1])
    factor_volatilities = np.array([0.0085, 0.0025, 0.018, 0.012, 0.18, 0.25, 0.12])
    reversion_speeds = np.array([0.3, 0.6, 0.8, 0.8, 2.0, 4.0, 2.0])
    state = means + np.array([0, 0.011, 0, 0, 0.05, 0, 0])
    history = {}
    for day in days:
        shocks = generator.standard_normal(len(state))
        shocks[2] = 0.6 * shocks[0] + 0.8 * shocks[2]
        state = state + reversion_speeds * (means - state) / 252 + factor_volatilities * shocks / np.sqrt(252)
        curve = _curve(day, *state[:4])
        swaps = standard_swaps(INDEX, as_dates([INDEX.spot(day)] * len(SWAPS)), [Tenor.parse(tenor) for tenor in SWAPS])
        rates = SwapValues(swaps, curve).par_rates + 1e-5 * generator.standard_normal(len(SWAPS))
        smiles = _smiles(*state[4:])
        noise = 1 + 0.001 * generator.standard_normal(smiles.shape)
        history[day] = SyntheticDay(curve, state[1] * 360 / 365, rates, smiles * noise)
    return history


def _curve(day: date, long: float, short: float, near_hump: float, far_hump: float) -> Curve:
    def decay(scale: float) -> tuple[Vector, Vector]:
        mean = -np.expm1(-times / scale) * scale / times
        return mean, mean - np.exp(-times / scale)

    times = _PILLAR_DAYS / 365
    zeros = long + (short - long) * decay(1.2)[0] + near_hump * decay(1.2)[1] + far_hump * decay(8.0)[1]
    return Curve(day, as_dates(day) + _PILLAR_DAYS, -zeros * times)


def _smiles(log_scale: float, log_tilt: float, rho: float) -> Matrix:
    """Return normal volatilities, `[strike, expiry, tenor]`. Both factors move short expiries most."""
    expiry = np.array([Tenor.parse(label).years for label in EXPIRIES])[:, None]
    tenor = np.array([Tenor.parse(label).years for label in TENORS])
    mean_years = expiry / 2 + tenor / 2
    hump = 0.0080 + (0.0005 + 0.0028 * mean_years) * np.exp(-mean_years / 2.5)
    atm_volatilities = hump * np.exp(
        log_scale * (0.4 + 0.6 * np.exp(-expiry / 3)) + log_tilt * np.exp(-expiry - tenor / 5)
    )
    nu = 0.25 + 0.8 * np.exp(-1.5 * np.sqrt(expiry))
    strikes = 1e-4 * np.array(OFFSETS_BP)[:, None, None]
    return sabr_normal_volatility(0.0, strikes, 0.0, atm_volatilities, 0.0, rho, nu)
