"""The products that a trade may name."""

from riskengine.dates.indices import INDICES, Indices
from riskengine.errors import EngineError
from riskengine.products.arrears import ArrearsCapContract, ArrearsSwapContract
from riskengine.products.basis_swap import BasisSwapContract
from riskengine.products.bermudan import BermudanContract, CallableSwapContract
from riskengine.products.bond_options import AnnuityOptionContract, ZeroCouponSwaptionContract
from riskengine.products.cap import CapContract, CollarContract, FloorContract
from riskengine.products.cms import (
    CmsCapContract,
    CmsFloorContract,
    CmsSpreadCapContract,
    CmsSpreadFloorContract,
    CmsSwapContract,
)
from riskengine.products.contract import Contract
from riskengine.products.european import EuropeanContract
from riskengine.products.fra import FraContract
from riskengine.products.future import FutureContract
from riskengine.products.range_accrual import RangeAccrualContract
from riskengine.products.ratchet import RatchetCapContract, StickyCapContract
from riskengine.products.swap import SwapContract
from riskengine.products.trade import Trade

PRODUCTS: dict[str, type[Contract]] = {
    "swap": SwapContract,
    "swaption": EuropeanContract,
    "bermudan": BermudanContract,
    "cap": CapContract,
    "floor": FloorContract,
    "collar": CollarContract,
    "basis_swap": BasisSwapContract,
    "fra": FraContract,
    "future": FutureContract,
    "callable_swap": CallableSwapContract,
    "arrears_swap": ArrearsSwapContract,
    "arrears_cap": ArrearsCapContract,
    "cms_swap": CmsSwapContract,
    "cms_cap": CmsCapContract,
    "cms_floor": CmsFloorContract,
    "cms_spread_cap": CmsSpreadCapContract,
    "cms_spread_floor": CmsSpreadFloorContract,
    "zc_swaption": ZeroCouponSwaptionContract,
    "annuity_option": AnnuityOptionContract,
    "range_accrual": RangeAccrualContract,
    "ratchet_cap": RatchetCapContract,
    "sticky_cap": StickyCapContract,
}


def resolve(trade: Trade, indices: Indices = INDICES) -> Contract:
    """A trade's contract: its legs on real dates, and its rights over them.

    Args:
        trade: The terms.
        indices: The known indices, by name.

    Raises:
        EngineError: If the product or the index is unknown, or the terms do not suit the product.
    """
    if trade.product not in PRODUCTS:
        raise EngineError(f"product {trade.product!r} is unknown. Write one of {', '.join(PRODUCTS)}.")
    return PRODUCTS[trade.product].of(trade, indices)
