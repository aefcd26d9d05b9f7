"""What a pricer does."""

from typing import ClassVar, NamedTuple, Protocol

from riskengine.arrays import Numbers, Vector
from riskengine.calibration import Market
from riskengine.market.jacobian import MarketJacobian
from riskengine.simulation.engine import BlockExecutor


class Values(NamedTuple):
    values: Vector
    std_errors: Numbers = 0.0


class Pricer(Protocol):
    """Claims of one kind on one date, laid out once and valued on any number of markets of that date.

    It raises `EngineError` if any of its claims cannot be valued. Finding which is the portfolio's job.
    """

    simulates: ClassVar[bool]  # if so it takes one claim at a time, and its values carry noise

    def value(self, market: Market, spread: BlockExecutor) -> Values: ...

    def slopes(self, market: Market, spread: BlockExecutor) -> MarketJacobian: ...
