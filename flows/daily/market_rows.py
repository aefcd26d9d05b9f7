"""What the stages that store a market share: the labels of quotes, and rows of `fit` and `parameters`."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from flows.daily.output import Output
from riskengine.arrays import BASIS_POINT, Mask, Numbers, Vector
from riskengine.calibration import Market
from riskengine.dates.tenor import Tenor
from riskengine.lmm.model import Parameter
from riskengine.market.keys import QuoteKey
from riskengine.market.quotes import Quotes


@lru_cache(maxsize=16)
def quote_labels(keys: tuple[QuoteKey, ...]) -> pa.Table:
    """The columns that name each quote. They are remembered, since most dates have the quotes of the one before."""
    parts = {name: [getattr(key, name) for key in keys] for name in ("kind", "expiry", "tenor", "strike")}
    parts["tenor"] = [key.end or key.tenor for key in keys]
    columns = {"quote_id": list(keys)} | parts
    return pa.table({name: pa.array([part and str(part) for part in c], pa.string()) for name, c in columns.items()})


def label_columns(labels: pa.Table) -> dict[str, Any]:
    """A table's columns by name."""
    return dict(zip(labels.column_names, labels.columns, strict=True))


def own_quotes(quotes: Quotes) -> Mask:
    """Which quotes are the index's own. Those of the indices that it is built on are stored with them."""
    return np.array([key.rate_index == quotes.index.name for key in quotes.keys])


def add_fit(
    output: Output, market: Market, model: str, labels: pa.Table, quoted: Vector, fitted: Vector, used: Mask | bool
) -> None:
    """Adds rows of `fit`: each quote beside a model's value for it, as decimals, and whether the fit used it."""
    numbers = {"market": quoted, "fitted": fitted, "error_bp": (fitted - quoted) / BASIS_POINT, "used": used}
    names = {"rate_index": market.quotes.index.name, "model": model}
    output.add("fit", len(labels), names | label_columns(labels) | numbers)


def add_listed_parameters(output: Output, market: Market, parameters: list[Parameter]) -> None:
    """Adds rows of `parameters` for those that a calibration lists."""
    for model, name, values, places in parameters:
        add_parameters(output, market, model, [(tenor_label(a), tenor_label(b)) for a, b in places], {name: values})


def add_parameters(
    output: Output,
    market: Market,
    model: str,
    places: Sequence[tuple[str | None, str | None]],
    numbers: Mapping[str, Numbers],
    strikes: Vector | None = None,
) -> None:
    """Adds rows of `parameters`: each of the named `numbers` at each of the `places`, an expiry and a tenor."""
    columns = {
        "rate_index": market.quotes.index.name,
        "model": model,
        "name": [name for name in numbers for _ in places],
        "expiry": [expiry for expiry, _ in places] * len(numbers),
        "tenor": [tenor for _, tenor in places] * len(numbers),
        "strike": strikes,
        "value": np.concatenate([np.full(len(places), values, dtype=np.float64) for values in numbers.values()]),
    }
    output.add("parameters", len(places) * len(numbers), columns)


@lru_cache(maxsize=4096)
def tenor_label(years: float | None) -> str | None:
    """A time in years as a tenor, to the nearest month."""
    return None if years is None else str(Tenor(round(12 * years), "M"))
