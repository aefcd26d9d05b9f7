"""The stage that stores an index's quotes as they are used, with the warnings about them."""

from flows.daily.dependencies import CAP_QUOTES, CURVE_QUOTES, SWAPTION_QUOTES
from flows.daily.market_rows import label_columns, own_quotes, quote_labels
from flows.daily.stage import Stage
from flows.daily.work import MarketWork


def _store(work: MarketWork) -> None:
    (inputs,) = work.inputs.markets
    own = own_quotes(inputs.quotes)
    quotes = inputs.quotes.where(own)
    columns = {
        "rate_index": quotes.index.name,
        "shift": [key.shift if key.is_black else None for key in quotes.keys],
        "value": quotes.values,
        "quoted_on": inputs.quoted_on[own],
        "flagged": quotes.flagged,
    }
    work.output.add("quotes", len(quotes), columns | label_columns(quote_labels(quotes.keys)))
    work.output.problems += inputs.problems


STAGE = Stage(
    name="quotes",
    applies=lambda group: group.is_one_index,
    inputs=(CURVE_QUOTES, SWAPTION_QUOTES, CAP_QUOTES),
    tables=("quotes",),
    calibrates=True,
    on_market=_store,
)
