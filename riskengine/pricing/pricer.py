"""What a pricer does."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import date
from typing import Any, ClassVar, NamedTuple

from riskengine.arrays import Dates, Ints, Matrix, Numbers, Vector
from riskengine.calibration import Market
from riskengine.dates.periods import Periods
from riskengine.market.jacobian import MarketJacobian
from riskengine.market_set import MarketSet
from riskengine.simulation.engine import BlockExecutor


class Values(NamedTuple):
    """The value of each claim for a notional of one, and its standard error if it is simulated."""

    values: Vector
    std_errors: Numbers = 0.0


class ProjectedFlows(NamedTuple):
    """Future payments of some claims for a notional of one, one entry a payment.

    Attributes:
        owners: The number of each payment's claim.
        legs: The name of its leg, or its kind if it is no coupon.
        payments: Its date.
        amounts, discounts: Its signed amount, and the factor that gives its present value.
        periods, rates: For coupons, their periods and their decimal rates.
    """

    owners: Ints
    legs: Sequence[str]
    payments: Dates
    amounts: Vector
    discounts: Vector
    periods: Periods | None = None
    rates: Vector | None = None


class Pricer(ABC):
    """Claims of one kind, model and index on one date, laid out once and valued on any number of that date's markets.

    Its methods raise `EngineError` if any of the claims cannot be valued. Finding which is the portfolio's job.

    Attributes:
        uses_lmm: Whether it needs the LMM. It is then given one claim at a time, and bumps are sized for noise.
        volatilities: The kinds of volatility quote, `swaption` or `cap`, of which it needs one.
    """

    uses_lmm: ClassVar[bool] = False
    volatilities: ClassVar[tuple[str, ...]] = ()

    def __init__(self, claims: Sequence[Any], day: date) -> None:
        self.claims = claims
        self.day = day
        self.index = claims[0].index

    @abstractmethod
    def value(self, markets: MarketSet, executor: BlockExecutor) -> Values:
        """The claims' values. A simulation runs its blocks of paths through `executor`."""

    @abstractmethod
    def jacobian(self, markets: MarketSet, executor: BlockExecutor) -> MarketJacobian:
        """The derivatives of those values to the pillars and the volatility quotes of the whole set."""

    def second_derivatives(self, markets: MarketSet, executor: BlockExecutor) -> Matrix | None:
        """Gamma, vanna and volga `[claim, 3]` to parallel moves; or None, to take them from bumped Jacobians."""
        return None

    def projected(self, markets: MarketSet) -> list[ProjectedFlows]:
        """The future payments whose present values add up to the values, if the claims are linear."""
        return []


class IndexPricer(Pricer):
    """A pricer that needs the market of its claims' index and no other."""

    @abstractmethod
    def value_on(self, market: Market, executor: BlockExecutor) -> Values:
        """The claims' values on that market."""

    @abstractmethod
    def jacobian_on(self, market: Market, executor: BlockExecutor) -> MarketJacobian:
        """The derivatives of those values to that market's pillars and volatility quotes."""

    def value(self, markets: MarketSet, executor: BlockExecutor) -> Values:
        """The claims' values on their own index's market."""
        return self.value_on(markets[self.index.name], executor)

    def jacobian(self, markets: MarketSet, executor: BlockExecutor) -> MarketJacobian:
        """The derivatives to their own index's market, with zeros for the rest of the set."""
        return markets.widened(self.index.name, self.jacobian_on(markets[self.index.name], executor))
