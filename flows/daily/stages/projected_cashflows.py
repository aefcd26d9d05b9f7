"""The stage that stores the future payments of linear trades, on request."""

import numpy as np
import pyarrow as pa

from flows.daily.dependencies import FIXINGS, TRADES
from flows.daily.stage import Stage
from flows.daily.work import TradeWork
from riskengine.pricing.projection import projected_flows


def _store(work: TradeWork, _: None) -> None:
    book = work.book
    for positions, flows in projected_flows(book.portfolio, work.greeks.values, work.markets):
        sizes = book.sizes[positions]
        periods = flows.periods
        columns = {
            "leg": pa.array(flows.legs, pa.string()),
            "start": periods.starts if periods else None,
            "end": periods.ends if periods else None,
            "payment_date": flows.payments,
            "notional": np.abs(sizes) * periods.notionals if periods else None,
            "rate": flows.rates,
            "amount": sizes * flows.amounts,
            "discount_factor": flows.discounts,
            "present_value": sizes * flows.amounts * flows.discounts,
        }
        work.rows.add("projected_cashflows", positions, columns)


STAGE = Stage(
    name="projected cash flows",
    applies=lambda group: group.has_trades and group.settings.tables.projected_cashflows,
    inputs=(TRADES, FIXINGS),
    settings=("tables",),
    tables=("projected_cashflows",),
    on_trades=_store,
)
