"""A chunk of trades' results as rows of `prices`, `cashflows`, `sensitivities` and `pnl`."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from flows.daily.market_rows import label_columns, quote_labels
from flows.daily.output import Output
from riskengine.arrays import Ints, Mask, Matrix
from riskengine.market_set import MarketSet
from riskengine.pricing.book import Price, Valuation
from riskengine.products.contract import Cashflow, Contract
from riskengine.risk.attribution import PnlPart
from riskengine.risk.greeks import SECOND_ORDER, Greeks

_MEASURES = pa.array(["delta", "vega", *SECOND_ORDER, "theta"])


class BookRows:
    """Adds a chunk's results to `output`, trade by trade. They are given by position among the `contracts`."""

    def __init__(self, output: Output, contracts: Sequence[Contract]) -> None:
        self.output = output
        terms = {name: [getattr(c.trade, name) for c in contracts] for name in ("trade_id", "book", "product")}
        indices = {"rate_index": [c.index.name for c in contracts], "currency": [c.index.currency for c in contracts]}
        self.ids = terms["trade_id"]
        self.trades = pa.table(terms | indices)

    def add_prices(self, valuation: Valuation) -> None:
        """Adds a row of `prices` for each trade that has one."""
        prices = valuation.prices
        numbers = {
            name: [getattr(price, name) for price in prices.values()]
            for name in (field.name for field in fields(Price))
        }
        self.add("prices", np.flatnonzero([trade_id in prices for trade_id in self.ids]), numbers)

    def add_cashflows(self, flows: Mapping[int, list[Cashflow]]) -> None:
        """Adds a row of `cashflows` for each payment."""
        paid = [flow for each in flows.values() for flow in each]
        columns = {
            "payment_date": [flow.day for flow in paid],
            "kind": [flow.kind for flow in paid],
            "amount": [flow.amount for flow in paid],
        }
        self.add("cashflows", np.array([p for p, each in flows.items() for _ in each], dtype=np.int64), columns)

    def add_sensitivities(self, numbers: Greeks, markets: MarketSet, sound: Mask) -> None:
        """Adds a row of `sensitivities` for each one that is not zero, of the trades that are `sound`."""
        buckets = numbers.buckets.tocoo()
        whole = np.column_stack([numbers.parallel, numbers.theta])
        owners, kinds = np.nonzero(whole)
        positions = np.append(buckets.row, owners)
        values = np.append(buckets.data, whole[owners, kinds])
        measures = np.append(buckets.col >= markets.curve_count, 2 + kinds)
        rows = np.flatnonzero(sound[positions])
        rows = rows[np.argsort(positions[rows], kind="stable")]
        quoted = np.append(buckets.col, np.zeros_like(owners))[rows]
        labels = quote_labels(markets.keys).take(pa.array(quoted, mask=rows >= buckets.nnz))
        columns = {"measure": _MEASURES.take(measures[rows]), "value": values[rows]}
        self.add("sensitivities", positions[rows], columns | label_columns(labels))

    def add_pnl(self, parts: Sequence[PnlPart], previous: date) -> None:
        """Adds a row of `pnl` for each part that a trade has, since the date `previous`."""
        positions, kinds = np.nonzero(np.column_stack([part.listed for part in parts]))
        values = np.column_stack([part.values for part in parts])[positions, kinds]
        absent = np.full(len(self.ids), np.nan)
        curved = np.column_stack([absent if part.second_order is None else part.second_order for part in parts])
        columns = {
            name: pa.array([getattr(p, name) for p in parts]).take(kinds) for name in ("method", "factor", "step")
        }
        numbers = {"value": values + 0.0, "second_order": pa.array(curved[positions, kinds], from_pandas=True)}
        self.add("pnl", positions, columns | numbers | {"previous_date": previous})

    def add_stress(self, names: Sequence[str], changes: Matrix, valued: Mask) -> None:
        """Adds a row of `stress` for each finite change `[trade, scenario]` of the trades that are `valued`."""
        positions, numbers = np.nonzero(np.isfinite(changes) & valued[:, None])
        self.add("stress", positions, {"scenario": pa.array(names).take(numbers), "pnl": changes[positions, numbers]})

    def add(self, table: str, positions: Ints, columns: Mapping[str, Any]) -> None:
        """Adds a row to a table of trades for each of these positions, with the trade's id, book, product and index."""
        self.output.add(table, len(positions), label_columns(self.trades.take(positions)) | dict(columns))
