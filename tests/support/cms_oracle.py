"""CMS coupons by QuantLib's linear replication, on its own curves and on the smiles of the engine's cube."""

import numpy as np
import QuantLib as ql

from riskengine.dates.tenor import Tenor
from riskengine.products.catalogue import resolve
from tests.support.oracle import Oracle, ql_date

_KNOTS = 81  # strikes within the smile's extent, between which QuantLib interpolates


class CmsOracle:
    """Values trades on a market of USD-SOFR or of six-month Euribor."""

    def __init__(self, market):
        self.market = market
        self.curves = Oracle(market.quotes)

    def values(self, trade, correlations=None):
        """A trade's value, and its value with the forward rates as the means. A spread needs its `correlations`."""
        contract = resolve(trade)
        periods = contract.floating.periods
        values = np.zeros(2)
        for number, fixing in enumerate(contract.last_fixings.tolist()):
            if fixing <= self.market.day:
                continue
            paid, start, end = (
                ql_date(each[number].item()) for each in (periods.payments, periods.starts, periods.ends)
            )
            terms = paid, 1.0, start, end, 2
            indices = [self._swap_index(str(tenor)) for tenor in contract.tenors]
            smiles = [self._smile(fixing, index) for index in indices]
            forwards = [index.fixing(ql_date(fixing)) for index in indices]
            if len(indices) == 1:
                rate = self._rate(contract, terms, indices[0], smiles[0])
            else:
                rate = self._spread_option(contract, terms, indices, smiles, correlations[number])
            plain = self._plain(contract, fixing, forwards, smiles[0])
            values += periods.accruals[number] * self.curves.handle.discount(paid) * np.array([rate, plain])
        return values

    def _rate(self, contract, terms, index, smile):
        coupon = ql.CmsCoupon(*terms, index, 1.0, 0.0, ql.Date(), ql.Date(), ql.Actual360(), True)
        pricer = self._pricer(smile, coupon.fixingDate(), index)
        coupon.setPricer(pricer)
        mean = coupon.rate()
        if not contract.is_floored:
            return contract.side * (mean - contract.strike)
        return (pricer.capletRate if contract.side > 0 else pricer.floorletRate)(contract.strike)

    def _spread_option(self, contract, terms, indices, smiles, correlation):
        """QuantLib's pricer takes one cube, so this one has the first rate's smile and the second's."""
        index = ql.SwapSpreadIndex("spread", *indices)
        coupon = ql.CmsSpreadCoupon(*terms, index, 1.0, 0.0, ql.Date(), ql.Date(), ql.Actual360(), True)
        cube = self._smile(coupon.fixingDate().to_date(), *indices)
        means = self._pricer(cube, coupon.fixingDate(), indices[0])
        pricer = ql.LognormalCmsSpreadPricer(means, ql.makeQuoteHandle(correlation), self.curves.handle)
        coupon.setPricer(pricer)
        coupon.rate()
        return (pricer.capletRate if contract.side > 0 else pricer.floorletRate)(contract.strike)

    def _plain(self, contract, fixing, forwards, smile):
        """The payoff's mean under the annuity's measure, which has no convexity. It is not given for a spread."""
        if len(forwards) > 1:
            return np.nan
        if not contract.is_floored:
            return contract.side * (forwards[0] - contract.strike)
        section = smile.smileSection(ql_date(fixing), ql.Period(str(contract.tenor)))
        return section.optionPrice(contract.strike, ql.Option.Call if contract.side > 0 else ql.Option.Put)

    def _pricer(self, smile, fixing, index):
        """It integrates over six deviations either way, with no mean reversion."""
        forward = index.fixing(fixing)
        section = smile.smileSection(fixing, index.tenor())
        below, above = (6 * np.sqrt(section.variance(forward + side * 0.5)) for side in (-1, 1))
        bounds = ql.LinearTsrPricerSettings()
        bounds.withRateBound(forward - below, forward + above)
        handle = ql.SwaptionVolatilityStructureHandle(smile)
        return ql.LinearTsrPricer(handle, ql.makeQuoteHandle(0.0), self.curves.handle, bounds)

    def _swap_index(self, tenor):
        """SOFR is given as a yearly term rate, with no payment lag.

        On an overnight swap index, QuantLib's cube and its pricer take forwards over a basis point apart at some month
        ends.
        """
        curves = self.curves
        if curves.name == "USD-SOFR":
            year = ql.Period("1Y")
            terms = 2, ql.USDCurrency(), curves.calendar
            rate = ql.IborIndex("SOFR", year, *terms, ql.ModifiedFollowing, False, ql.Actual360(), curves.curve)
            return ql.SwapIndex("SOFR", ql.Period(tenor), *terms, year, ql.ModifiedFollowing, ql.Actual360(), rate)
        return ql.EuriborSwapIsdaFixA(ql.Period(tenor), curves.curve, curves.handle)

    def _smile(self, fixing, *indices):
        """A cube that has, at any expiry, the engine's smiles of this fixing. They are flat beyond their extent."""
        market = self.market
        extent = market.settings.cms.smile_extent
        offsets = np.concatenate([[-0.6], np.linspace(-extent, extent, _KNOTS), [0.6]])
        indices = sorted(indices, key=lambda index: index.tenor())
        rows = []
        for index in (indices[0], indices[-1]):
            terms = (
                market.curve.times([fixing])[0],
                Tenor.parse(str(index.tenor())).years,
                index.fixing(ql_date(fixing)),
            )
            strikes = terms[2] + np.clip(offsets, -extent, extent)
            rows.append(market.cube.volatility(*(np.full(len(offsets), each) for each in terms), strikes))
        money = [row[len(row) // 2] for row in rows]
        expiries = [ql.Period("1D"), ql.Period("50Y")]
        tenors = [indices[0].tenor(), indices[-1].tenor() if len(indices) > 1 else ql.Period("50Y")]
        dates = self.curves.calendar, ql.Following
        matrix = ql.SwaptionVolatilityMatrix(
            *dates, expiries, tenors, ql.Matrix([money, money]), ql.Actual365Fixed(), True, ql.Normal
        )
        spreads = [[ql.makeQuoteHandle(each) for each in row - row[len(row) // 2]] for row in rows * 2]
        cube = ql.InterpolatedSwaptionVolatilityCube(
            ql.SwaptionVolatilityStructureHandle(matrix), expiries, tenors, offsets.tolist(), spreads, indices[-1],
            indices[0], False,
        )  # fmt: skip
        cube.enableExtrapolation()
        return cube
