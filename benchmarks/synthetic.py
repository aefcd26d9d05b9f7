"""A synthetic market with as many quotes as a real one: 35 swaps, and 18 x 14 smiles of 11 strikes."""

from datetime import date

import numpy as np

from riskengine import Quotes
from riskengine.dates.tenor import Tenor
from riskengine.formulas.sabr import sabr_normal_volatility

DAY = date(2024, 8, 5)
SWAPS = [
    *("1D", "1W", "2W", "3W"),
    *(f"{months}M" for months in (*range(1, 13), 15, 18, 21)),
    *(f"{years}Y" for years in (*range(2, 11), 12, 15, 20, 25, 30, 40, 50)),
]
TENORS = [f"{years}Y" for years in (*range(1, 11), 15, 20, 25, 30)]
EXPIRIES = ["1M", "3M", "6M", "9M", *TENORS]
OFFSETS_BP = np.array([-200, -100, -50, -25, -10, 0, 10, 25, 50, 100, 200])


def quotes() -> Quotes:
    generator = np.random.default_rng(0)
    values = {f"USD-SOFR/swap/{tenor}": 0.036 + 0.015 * np.exp(-Tenor.parse(tenor).years / 1.5) for tenor in SWAPS}
    for expiry in EXPIRIES:
        for tenor in TENORS:
            time = Tenor.parse(expiry).years
            length = Tenor.parse(tenor).years
            level = 0.007 + 0.005 * np.exp(-time / 10 - length / 20)
            nu = 0.2 + 0.7 * np.exp(-np.sqrt(time))
            smile = sabr_normal_volatility(0.0, 1e-4 * OFFSETS_BP, 0.0, level, 0.0, 0.2, nu)
            smile += 1e-4 * generator.standard_normal(len(smile)) * (OFFSETS_BP != 0)
            name = f"USD-SOFR/swaption_normal/{expiry}/{tenor}/ATM"
            values |= {f"{name}{offset:+d}": value for offset, value in zip(OFFSETS_BP, smile, strict=True)}
    return Quotes.of(DAY, values)
