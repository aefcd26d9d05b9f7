"""Whether a trade's terms suit its product, so that none is dropped in silence."""

from typing import TYPE_CHECKING

from riskengine.errors import EngineError
from riskengine.products.trade import OVERNIGHT_TERMS, SPECIAL_TERMS, Trade

if TYPE_CHECKING:
    from riskengine.products.contract import Contract

# Exports fill these in on every row. They say nothing about a trade that does not have the term.
_NEUTRAL = {
    "spread": 0,
    "other_spread": 0,
    "gearing": 1,
    "averaging": "compound",
    "lookback": 0,
    "lockout": 0,
    "observation_shift": False,
}


def check_terms(contract: "Contract") -> list[str]:
    """Checks a contract's trade against its product and its index, and returns any warnings.

    Raises:
        EngineError: If a term is wrong, is needed and absent, or is one that the product does not have.
    """
    trade = contract.trade
    index = contract.index
    trade.check()
    if empty := [name for name in contract.required if getattr(trade, name) is None]:
        raise EngineError(f"{empty[0]} is empty, and a {trade.product} needs it. Fill it in.")
    taken = contract.required + contract.optional
    if foreign := [name for name in given(trade, SPECIAL_TERMS) if name not in taken]:
        raise EngineError(f"a {trade.product} has no {foreign[0]}. Leave it empty.")
    if contract.needs_term_rate and not index.is_term:
        raise EngineError(
            f"a {trade.product} needs a term rate, and {index.name} is an overnight rate. Choose another index."
        )
    if index.is_term and not trade.other_index:
        require_no_overnight_terms(trade)
    require_currency("currency", trade.currency, index.name, index.currency)
    return [*([] if contract.is_option else _checked_option_terms(contract)), *_checked_type(contract)]


def given(trade: Trade, names: tuple[str, ...]) -> list[str]:
    """Those of the named terms that a trade fills in with something that could change its value."""
    return [name for name in names if (value := getattr(trade, name)) is not None and value != _NEUTRAL.get(name)]


def require_no_overnight_terms(trade: Trade) -> None:
    """Raises `EngineError` if a trade on term rates alone has a lookback, a lockout or an observation shift."""
    if names := given(trade, OVERNIGHT_TERMS):
        raise EngineError(
            f"{names[0]} is a term of an overnight leg, and {trade.index} is a term rate. Leave it empty."
        )


def require_currency(field: str, stated: str | None, index: str, currency: str) -> None:
    """Raises `EngineError` if a trade states another currency than that of its index."""
    if stated is not None and stated.strip().upper() != currency:
        raise EngineError(f"{field} is {stated}, but {index} is in {currency}. Correct either.")


def _checked_option_terms(contract: "Contract") -> list[str]:
    trade = contract.trade
    if trade.exercised_on not in (None, "never"):
        raise EngineError(f"a {trade.product} has no exercised_on. Leave it empty.")
    # With no start date, an expiry says when the trade starts.
    if trade.expiry is not None and not isinstance(trade.start, str | None):
        raise EngineError(f"a {trade.product} has no expiry. Leave it empty, or check the product.")
    is_swap = contract.product_side is None and trade.product not in ("fra", "future")
    if trade.settlement == "cash_par_yield" or (trade.settlement == "cash" and is_swap):
        fault = f"a {trade.product} has no settlement {trade.settlement}."
        if trade.expiry is None:
            raise EngineError(f"{fault} Leave it empty, or check the product.")
        return [f"{fault} It is valued as the swap that starts after its expiry. Check that it is no swaption."]
    return []


def _checked_type(contract: "Contract") -> list[str]:
    trade = contract.trade
    if trade.type == "straddle" and trade.product != "swaption":
        raise EngineError(f"a {trade.product} cannot be a straddle. Book its two sides apart.")
    if contract.product_side is None and trade.type is None and trade.product != "future":
        raise EngineError(f"a {trade.product} needs a type. Write payer or receiver.")
    if contract.product_side == 1 and trade.type == "receiver":
        raise EngineError(f"a {trade.product} has no type. Leave it empty, and give the direction in position.")
    if contract.product_side == -1 and trade.type == "payer":
        return [f"a {trade.product} has no type, so payer is not used and position alone gives its direction."]
    return []
