"""Coupons on a swap rate or on the spread between two, by replication on the cube."""

from abc import abstractmethod
from collections.abc import Sequence
from datetime import date
from functools import partial

import numpy as np
from scipy import sparse

from riskengine.arrays import Matrix, Vector, total_by
from riskengine.calibration import Market
from riskengine.dates.calendar import years_from
from riskengine.dates.periods import RatePeriods
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.errors import EngineError
from riskengine.formulas.options import bachelier
from riskengine.market.jacobian import MarketJacobian
from riskengine.market.swap_values import SwapValues
from riskengine.pricing.cms_rates import AT_MONEY, FORWARD, CmsRates
from riskengine.pricing.pricer import IndexPricer, Values
from riskengine.pricing.slopes import slopes
from riskengine.pricing.swap_correlations import SwapCorrelations
from riskengine.products.claims import Arrears, CmsSpreadOption, ParSpread
from riskengine.simulation.engine import BlockExecutor


class _CouponPricer(IndexPricer):
    """Values the coupons whose rates are set on or after the date, by a formula for their mean payoffs.

    Attributes:
        owners: The claim that each coupon belongs to.
        times, paid: The years until each coupon's rate is set, and until it is paid.
        rates: The swap rate of each coupon.
    """

    volatilities = ("swaption",)

    def __init__(self, claims: Sequence[Arrears], day: date) -> None:
        super().__init__(claims, day)
        self._firsts = [int((claim.fixings < np.datetime64(day)).sum()) for claim in claims]
        ahead = list(zip(claims, self._firsts, strict=True))
        periods = RatePeriods.join([claim.cap.leg.periods[first:] for claim, first in ahead])
        self.owners = periods.owners
        self.sizes = periods.notionals * periods.accruals
        self.strikes = np.array([claim.cap.strike for claim in claims])[self.owners]
        self.sides = np.array([claim.cap.side for claim in claims])[self.owners]
        self.times = years_from(day, np.concatenate([claim.fixings[first:] for claim, first in ahead]))
        self.paid = years_from(day, periods.payments)
        self.rates = self._rates([claim.swaps for claim in claims])

    def value_on(self, market: Market, executor: BlockExecutor) -> Values:
        """The sum of the discounted mean payoffs."""
        values = self._annuities(market) * self._payoffs(market, self._inputs(market))
        return Values(total_by(self.owners, values, len(self.claims)))

    def jacobian_on(self, market: Market, executor: BlockExecutor) -> MarketJacobian:
        """The derivatives through the payoffs, with each smile sliding along with its forward, and the discounting."""
        inputs = self._inputs(market)
        annuities = self._annuities(market)
        values = annuities * self._payoffs(market, inputs)
        jacobian = self._pull_back(market, annuities * slopes(partial(self._payoffs, market), inputs))
        return jacobian.plus(market.curve.pull_back(self.paid, values, self.owners, len(self.claims)))

    @abstractmethod
    def _payoffs(self, market: Market, inputs: Matrix) -> Vector:
        """Each coupon's mean rate of payment, given the `inputs [input, coupon]`."""

    def _inputs(self, market: Market) -> Matrix:
        return self.rates.inputs(market)

    def _pull_back(self, market: Market, by_input: Matrix) -> MarketJacobian:
        return self._by_claim(self.rates.pull_back(market, by_input))

    def _rates(self, swaps: Sequence[StandardSwaps]) -> CmsRates:
        ahead = [each[each.owners >= first] for each, first in zip(swaps, self._firsts, strict=True)]
        return CmsRates(ahead, self.times, self.paid)

    def _annuities(self, market: Market) -> Vector:
        return self.sizes * np.exp(market.curve.log_discount(self.paid))

    def _by_claim(self, by_coupon: MarketJacobian) -> MarketJacobian:
        return by_coupon.combined(sparse.eye_array(len(self.claims), format="csc")[:, self.owners].tocsr())


class CmsSwapPricer(_CouponPricer):
    """Values swaps of a swap rate for a strike."""

    def _payoffs(self, market: Market, inputs: Matrix) -> Vector:
        return self.sides * (inputs[FORWARD] + self.rates.replication(market, inputs).convexities() - self.strikes)


class CmsOptionPricer(_CouponPricer):
    """Values caps and floors on a swap rate."""

    def _payoffs(self, market: Market, inputs: Matrix) -> Vector:
        return self.rates.replication(market, inputs).options(self.strikes - inputs[FORWARD], self.sides)


class CmsSpreadPricer(_CouponPricer):
    """Values caps and floors on the spread between two swap rates, which is taken to be normal.

    Each rate has its mean from replication and its volatility at the money, and their correlation is the LMM's.
    """

    uses_lmm = True

    def __init__(self, claims: Sequence[CmsSpreadOption], day: date) -> None:
        super().__init__(claims, day)
        self.others = self._rates([claim.other_swaps for claim in claims])
        self.correlations = SwapCorrelations(self.rates.swaps, self.others.swaps, self.times)

    def _inputs(self, market: Market) -> Matrix:
        if market.settings.lmm.factors < 2:
            raise EngineError(
                "with one factor the LMM moves all rates together, and cannot value an option on a spread. "
                "Set lmm.factors to 2 or more."
            )
        return np.vstack([self.correlations.on(market), self.rates.inputs(market), self.others.inputs(market)])

    def _payoffs(self, market: Market, inputs: Matrix) -> Vector:
        first, second = np.split(inputs[1:], 2)
        mean, other_mean = (
            own[FORWARD] + rates.replication(market, own).convexities()
            for rates, own in ((self.rates, first), (self.others, second))
        )
        variances = first[AT_MONEY] ** 2 + second[AT_MONEY] ** 2 - 2 * inputs[0] * first[AT_MONEY] * second[AT_MONEY]
        deviations = np.sqrt(np.maximum(variances, 0) * self.times)
        return bachelier(mean - other_mean, self.strikes, deviations, self.sides).price

    def _pull_back(self, market: Market, by_input: Matrix) -> MarketJacobian:
        first, second = np.split(by_input[1:], 2)
        by_rates = self._by_claim(self.rates.pull_back(market, first) + self.others.pull_back(market, second))
        return by_rates + self.correlations.pull_back(market, by_input[0], self.owners, len(self.claims))


class ParSpreadPricer(IndexPricer):
    """Gives the differences between the par rates of standard swaps in place of values."""

    def __init__(self, claims: Sequence[ParSpread], day: date) -> None:
        super().__init__(claims, day)
        self.swaps = StandardSwaps.join([swap for claim in claims for swap in (claim.swap, claim.other_swap)])

    def value_on(self, market: Market, executor: BlockExecutor) -> Values:
        """Each spread, as a decimal."""
        rates = SwapValues(self.swaps, market.curve).par_rates
        return Values(rates[::2] - rates[1::2])

    def jacobian_on(self, market: Market, executor: BlockExecutor) -> MarketJacobian:
        """The derivatives of the spreads."""
        by_curve = SwapValues(self.swaps, market.curve).par_rate_jacobian
        return MarketJacobian.of_curve(by_curve[::2] - by_curve[1::2], len(market.quotes.volatilities))
