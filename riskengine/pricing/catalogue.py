"""The table of pricers, by kind of claim and model. A new model is a pricer and a line in `PRICERS`."""

from collections.abc import Sequence
from datetime import date
from typing import Any, Protocol

from riskengine.errors import EngineError
from riskengine.pricing import arrears, bond_options, caps, european, fra, linear, par_yield, range_accrual, simulated
from riskengine.pricing.bermudan import BermudanPricer
from riskengine.pricing.cms import CmsOptionPricer, CmsSpreadPricer, CmsSwapPricer, ParSpreadPricer
from riskengine.pricing.future import FuturePricer
from riskengine.pricing.paths import PathPricer
from riskengine.pricing.pricer import Pricer
from riskengine.pricing.smile import UnderSmileModel
from riskengine.products import claims
from riskengine.products.contract import Contract
from riskengine.settings import SMILE_MODELS


class PricerType(Protocol):
    """What makes a pricer from some claims and a date: usually a subclass of `Pricer`, whose attributes these are."""

    @property
    def uses_lmm(self) -> bool:
        """Whether the pricer needs the LMM."""

    @property
    def volatilities(self) -> tuple[str, ...]:
        """The kinds of volatility quote of which it needs one."""

    def __call__(self, claims: Sequence[Any], day: date) -> Pricer:
        """The pricer of these claims on that date."""


def _on_paths(claim: type[claims.Claim], pricer: Any) -> dict[tuple[type[claims.Claim], str], PricerType]:
    """The entries of a claim that is simulated: in the plain LMM, and on the same layout in each smile model."""
    assert issubclass(pricer, PathPricer)
    return {(claim, "lmm"): pricer} | {(claim, name): UnderSmileModel(pricer, name) for name in SMILE_MODELS}


PRICERS: dict[tuple[type[claims.Claim], str], PricerType] = {
    (claims.Payments, "curve"): linear.PaymentsPricer,
    (claims.FixedCoupons, "curve"): linear.PaymentsPricer,
    (claims.Swap, "curve"): linear.SwapPricer,
    (claims.BasisSwap, "curve"): linear.SwapPricer,
    (claims.ZeroCouponSwap, "curve"): linear.ZeroCouponSwapPricer,
    (claims.ParRate, "curve"): linear.ParRatePricer,
    (claims.ParSpread, "curve"): ParSpreadPricer,
    (claims.Fra, "curve"): fra.FraPricer,
    (claims.Future, "curve"): FuturePricer,
    (claims.ParYieldSwap, "curve"): par_yield.ParYieldSwapPricer,
    (claims.ParYieldEuropean, "sabr"): par_yield.ParYieldEuropeanPricer,
    (claims.European, "sabr"): european.EuropeanPricer,
    (claims.MidCurve, "sabr"): european.MidCurvePricer,
    (claims.ParYieldMidCurve, "sabr"): par_yield.ParYieldMidCurvePricer,
    (claims.Cap, "caplets"): caps.CapPricer,
    (claims.Arrears, "formula"): arrears.ArrearsFormulaPricer,
    (claims.CmsSwap, "formula"): arrears.ArrearsFormulaPricer,
    (claims.CmsSwap, "replication"): CmsSwapPricer,
    (claims.CmsOption, "replication"): CmsOptionPricer,
    (claims.CmsSpreadOption, "replication"): CmsSpreadPricer,
    (claims.ZeroCouponOption, "formula"): bond_options.ZeroCouponFormulaPricer,
    **_on_paths(claims.Swap, simulated.SimulatedSwapPricer),
    **_on_paths(claims.European, simulated.SimulatedSwaptionPricer),
    **_on_paths(claims.Bermudan, simulated.SimulatedSwaptionPricer),
    (claims.Bermudan, "lmm"): BermudanPricer,
    **_on_paths(claims.Cap, caps.SimulatedCapPricer),
    **_on_paths(claims.ResettingCap, caps.ResettingCapPricer),
    **_on_paths(claims.Arrears, arrears.ArrearsPricer),
    **_on_paths(claims.CmsSwap, arrears.ArrearsPricer),
    **_on_paths(claims.CmsOption, arrears.ArrearsPricer),
    **_on_paths(claims.ZeroCouponOption, bond_options.ZeroCouponOptionPricer),
    **_on_paths(claims.BondOption, bond_options.BondOptionPricer),
    **_on_paths(claims.RangeLeg, range_accrual.RangePricer),
}


def find_pricer(claim: type[claims.Claim], model: str, what: str) -> PricerType:
    """The table's entry for a kind of claim and a model.

    Raises:
        EngineError: If there is none. The message calls the claim `what`, and lists the models that do value it.
    """
    if (claim, model) not in PRICERS:
        models = [name for kind, name in PRICERS if kind is claim]
        remedy = f"Use one of {', '.join(models)}" if models else "Add a pricer for it to PRICERS"
        raise EngineError(f"model {model!r} does not value a {what}. {remedy}.")
    return PRICERS[claim, model]


def pricer_of(contract: Contract) -> PricerType:
    """The pricer that a trade's product and model choose. Raises `EngineError` if the table has none."""
    trade = contract.trade
    what = f"{trade.product} that settles at the par yield" if trade.settlement == "cash_par_yield" else trade.product
    return find_pricer(contract.claim_type, contract.model, what)


def simulated_until(contract: Contract) -> date:
    """The first date on which a trade's value surely does not need the LMM."""
    return contract.modelled_until if pricer_of(contract).uses_lmm else date.min
