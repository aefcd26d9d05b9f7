"""The project file's `[[backtest]]` entries: what a backtest sells, and how it is hedged."""

import re
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from riskengine.arrays import BASIS_POINT
from riskengine.dates.calendar import as_dates
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import StandardSwaps, standard_swaps
from riskengine.dates.tenor import Tenor
from riskengine.market.keys import Strike
from riskengine.settings import Section, as_value_error

MAX_REBALANCES = 5000
# The names are kept apart from the strategies' code, so that reading a project file does not load the compiler.
STRATEGY_NAMES = ("none", "black", "bachelier", "sabr", "bartlett", "lmm", "lmm_forwards", "lmm_exact")


def _tenor(text: str) -> str:
    with as_value_error():
        if not (tenor := Tenor.parse(text)).length:
            raise ValueError("Give a tenor above zero")
    return str(tenor)


def _once_each(values: tuple) -> tuple:
    if not values or len(set(values)) < len(values):
        raise ValueError("List one or more, each once")
    return values


TenorText = Annotated[str, AfterValidator(_tenor)]
Counts = Annotated[tuple[Annotated[int, Field(ge=1, le=MAX_REBALANCES)], ...], AfterValidator(_once_each)]


class Swaption(Section):
    """The terms of a swaption that is traded afresh on each start date.

    Attributes:
        expiry: The time from the start date to the expiry, as a tenor such as "3M".
        tenor: The length of the underlying swap.
        cost: Half the bid-ask spread in basis points, which is paid on every trade.
    """

    expiry: TenorText
    tenor: TenorText
    cost: float = Field(default=0.0, ge=0, le=100)

    @property
    def spread(self) -> float:
        """The `cost` as a decimal."""
        return self.cost * BASIS_POINT

    def dates(self, index: RateIndex, start: date) -> tuple[date, StandardSwaps]:
        """Return the expiry and the underlying swap's periods, for the option that is traded on the date `start`."""
        expiry = index.after(start, Tenor.parse(self.expiry)).item()
        return expiry, standard_swaps(index, as_dates([index.spot(expiry)]), [Tenor.parse(self.tenor)])


class Backtest(Swaption):
    """A `[[backtest]]` entry: the swaption to sell, and the hedges to try. docs/project-file.md describes its keys.

    Its own `cost` is in basis points of swap rate, and that of its `vega_hedge` in basis points of normal volatility.
    """

    name: str
    index: str
    expiry: TenorText = "3M"
    tenor: TenorText = "10Y"
    type: Literal["payer", "receiver"] = "payer"
    strike: str | float = "ATM"
    strategies: Annotated[tuple[str, ...], AfterValidator(_once_each)] = ("none", "black", "bachelier", "lmm")
    frequencies: Counts | None = None
    rebalances: Counts | None = None
    world: Literal["lmm", "sabr_lmm"] = "lmm"
    paths: int = Field(default=10_000, ge=1, le=200_000)
    black_shift: float | None = Field(default=None, ge=0, le=0.25)
    vega_hedge: Swaption | None = None

    @property
    def uses_lmm(self) -> bool:
        """Whether any of the strategies needs a calibrated LMM."""
        return any(name.startswith("lmm") for name in self.strategies)

    def strike_at(self, forward: float) -> float:
        """Return the strike as a decimal rate, given the forward swap rate on the start date."""
        strike = Strike.parse(str(self.strike))
        return strike.value + strike.relative * forward

    @field_validator("name")
    @classmethod
    def _is_a_folder_name(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z][\w.-]{0,99}", name, re.ASCII) or name.lower().endswith("-simulated"):
            raise ValueError("Start with a letter, use letters, digits, '.', '-' and '_', and do not end in -simulated")
        return name

    @field_validator("index")
    @classmethod
    def _in_capitals(cls, name: str) -> str:
        return name.strip().upper()

    @field_validator("strike")
    @classmethod
    def _is_a_strike(cls, text: str | float) -> str:
        with as_value_error():
            strike = Strike.parse(str(text))
        if abs(strike.value) >= 0.3:
            raise ValueError(f"{text} reads as {strike.value:.0%}. Write it like ATM, ATM+25, 3.5% or 0.035")
        return str(strike)

    @field_validator("strategies")
    @classmethod
    def _are_known(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if unknown := sorted(set(names) - set(STRATEGY_NAMES)):
            raise ValueError(f"{unknown[0]!r} is unknown. Choose among {', '.join(STRATEGY_NAMES)}")
        return names

    @model_validator(mode="after")
    def _outlasts(self) -> Self:
        if self.vega_hedge and Tenor.parse(self.vega_hedge.expiry).years < Tenor.parse(self.expiry).years:
            raise ValueError("The vega_hedge would expire before the option that it hedges. Give it a later expiry")
        return self
