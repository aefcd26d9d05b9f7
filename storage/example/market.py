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
    """Decimals. `volatilities` are normal, `[strike, expiry, tenor]`."""

    curve: Curve
    fixing: float
    swap_rates: Vector
    volatilities: Matrix


def synthetic_history() -> dict[date, SyntheticDay]:
    """Nelson-Siegel curves with mean-reverting factors, and SABR smiles on a humped surface with a moving level."""
    days = INDEX.calendar.between(FIRST_DAY, LAST_DAY + timedelta(days=1)).tolist()
    generator = np.random.default_rng(_SEED)
    # The long rate, the overnight rate, two humps; then the logarithms of the volatility's level and tilt, and the
    # skew.
    means = np.array([0.040, 0.040, -0.010, 0.012, 0.0, 0.0, 0.1])
    deviations = np.array([0.0085, 0.0025, 0.018, 0.012, 0.18, 0.25, 0.12])
    reversions = np.array([0.3, 0.6, 0.8, 0.8, 2.0, 4.0, 2.0])
    state = means + np.array([0, 0.011, 0, 0, 0.05, 0, 0])
    history = {}
    for day in days:
        shocks = generator.standard_normal(len(state))
        shocks[2] = 0.6 * shocks[0] + 0.8 * shocks[2]
        state = state + reversions * (means - state) / 252 + deviations * shocks / np.sqrt(252)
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


def _smiles(level: float, tilt: float, rho: float) -> Matrix:
    expiry = np.array([Tenor.parse(label).years for label in EXPIRIES])[:, None]
    tenor = np.array([Tenor.parse(label).years for label in TENORS])
    reach = expiry / 2 + tenor / 2
    hump = 0.0080 + (0.0005 + 0.0028 * reach) * np.exp(-reach / 2.5)
    money = hump * np.exp(level * (0.4 + 0.6 * np.exp(-expiry / 3)) + tilt * np.exp(-expiry - tenor / 5))
    nu = 0.25 + 0.8 * np.exp(-1.5 * np.sqrt(expiry))
    strikes = 1e-4 * np.array(OFFSETS_BP)[:, None, None]
    return sabr_normal_volatility(0.0, strikes, 0.0, money, 0.0, rho, nu)
