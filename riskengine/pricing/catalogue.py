"""Which pricer values each kind of claim."""

from collections.abc import Sequence
from datetime import date
from typing import Any, Protocol

from riskengine.pricing import arrears, bond_options, caps, european, linear, range_accrual, simulated
from riskengine.pricing.pricer import Pricer
from riskengine.products import claims


class PricerClass(Protocol):
    @property
    def simulates(self) -> bool: ...

    def __call__(self, claims: Sequence[Any], day: date) -> Pricer: ...


PRICERS: dict[type, PricerClass] = {
    claims.Payment: linear.PaymentPricer,
    claims.Swap: linear.SwapPricer,
    claims.CompoundSwap: linear.CompoundSwapPricer,
    claims.Bond: linear.BondPricer,
    claims.Fixed: linear.BondPricer,
    claims.ParRate: linear.ParRatePricer,
    claims.European: european.EuropeanPricer,
    claims.Cap: caps.CapPricer,
    claims.Simulated: simulated.SimulatedPricer,
    claims.SimulatedCap: caps.SimulatedCapPricer,
    claims.ResettingCap: caps.ResettingCapPricer,
    claims.Arrears: arrears.ArrearsPricer,
    claims.ZeroOption: bond_options.ZeroOptionPricer,
    claims.BondOption: bond_options.BondOptionPricer,
    claims.RangeLeg: range_accrual.RangePricer,
}
