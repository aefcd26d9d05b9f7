"""Which pricer values each kind of claim."""

from riskengine.pricing import arrears, bond_options, caps, european, linear, range_accrual, simulated
from riskengine.pricing.pricer import Pricer
from riskengine.products import claims

PRICERS: dict[type, type[Pricer]] = {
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
