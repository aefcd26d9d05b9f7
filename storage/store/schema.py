"""The store's tables. Each has one explicit schema, so that every date's file reads alike, also an empty one."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any, TypeAlias

import pyarrow as pa

from storage.store.formats import to_parquet

_TEXT = pa.string()
_NUMBER = pa.float64()
_COUNT = pa.int64()
_DATE = pa.date32()
_FLAG = pa.bool_()
TablePart: TypeAlias = pa.Table | bytes  # some of a table's rows, perhaps `packed`
_LARGE = 20_000
_ROW_GROUP = 250_000
_TRADE = dict.fromkeys(("trade_id", "book", "product", "rate_index", "currency"), _TEXT)
_BOOK = {"book": _TEXT, "currency": _TEXT}
_QUOTE = dict.fromkeys(("quote_id", "kind", "expiry", "tenor", "strike"), _TEXT)

_COLUMNS = {
    "quotes": {
        "rate_index": _TEXT,
        **_QUOTE,
        "shift": _NUMBER,
        "value": _NUMBER,
        "quoted_on": _DATE,
        "flagged": _FLAG,
        "used_value": _NUMBER,
        "treatment": _TEXT,
        "last_good_on": _DATE,
    },
    "curves": {
        "rate_index": _TEXT,
        "discount_index": _TEXT,
        "pillar": _DATE,
        "discount_factor": _NUMBER,
        "zero_rate": _NUMBER,
    },
    "parameters": {
        **dict.fromkeys(("rate_index", "model", "name", "expiry", "tenor"), _TEXT),
        "strike": _NUMBER,
        "value": _NUMBER,
    },
    "diagnostics": {
        **dict.fromkeys(("rate_index", "diagnostic", "name", "expiry", "tenor"), _TEXT),
        **dict.fromkeys(("point", "value", "reference", "std_error"), _NUMBER),
    },
    "fit": {
        "rate_index": _TEXT,
        "model": _TEXT,
        **_QUOTE,
        **dict.fromkeys(("market", "fitted", "error_bp"), _NUMBER),
        "used": _FLAG,
    },
    "prices": {
        **_TRADE,
        "model": _TEXT,
        **dict.fromkeys(("npv", "std_error", "upper_bound", "upper_std_error", "best_coterminal"), _NUMBER),
    },
    "cashflows": {**_TRADE, "payment_date": _DATE, "kind": _TEXT, "amount": _NUMBER},
    "sensitivities": {**_TRADE, "measure": _TEXT, **_QUOTE, "value": _NUMBER},
    "pnl": {
        **_TRADE,
        "previous_date": _DATE,
        "method": _TEXT,
        "factor": _TEXT,
        "step": _COUNT,
        "value": _NUMBER,
        "second_order": _NUMBER,
    },
    "var": {
        **_BOOK,
        **dict.fromkeys(("confidence", "var", "expected_shortfall"), _NUMBER),
        "scenarios": _COUNT,
        "worst_date": _DATE,
    },
    "stress": {**_TRADE, "scenario": _TEXT, "pnl": _NUMBER},
    "problems": dict.fromkeys(("severity", "scope", "subject", "message"), _TEXT),
    "runs": {
        **dict.fromkeys(("version", "fingerprint", "settings", "input_hashes", "timings"), _TEXT),
        "finished_at": pa.timestamp("us"),
    },
}
DAILY_TABLES = tuple(_COLUMNS)  # every date has these, and any other only if a stage that writes it has run

_COLUMNS["trades"] = {
    **_TRADE,
    **dict.fromkeys(("position", "type", "model", "settlement"), _TEXT),
    **dict.fromkeys(("notional", "strike", "lower", "upper", "gearing", "spread", "premium"), _NUMBER),
    **dict.fromkeys(("trade_date", "expiry", "start", "maturity", "premium_date"), _DATE),
    **dict.fromkeys(("fixed_frequency", "fixed_day_count", "float_frequency", "float_day_count"), _TEXT),
    **dict.fromkeys(("stub", "roll", "calendar", "business_day", "averaging"), _TEXT),
    **dict.fromkeys(("payment_lag", "lookback", "lockout"), _COUNT),
    "observation_shift": _FLAG,
    **dict.fromkeys(("other_index", "other_currency", "other_frequency", "other_day_count", "other_averaging"), _TEXT),
    **dict.fromkeys(("other_spread", "other_notional"), _NUMBER),
    **dict.fromkeys(("exercise_dates", "exercised_on", "amortisation", "cms_tenor", "method", "mortality"), _TEXT),
    "age": _NUMBER,
    **dict.fromkeys(("counterparty", "netting_set", "tags"), _TEXT),
    **dict.fromkeys(("assumed_exercise", "terminated_on"), _DATE),
    "termination_fee": _NUMBER,
}
_COLUMNS["events"] = {**_TRADE, "event": _TEXT, "event_date": _DATE, "assumed": _FLAG, "detail": _TEXT}
_COLUMNS["projected_cashflows"] = {
    **_TRADE,
    "leg": _TEXT,
    **dict.fromkeys(("start", "end", "payment_date"), _DATE),
    **dict.fromkeys(("notional", "rate", "amount", "discount_factor", "present_value"), _NUMBER),
}

_COLUMNS["risk_tests"] = {
    **_BOOK,
    "test": _TEXT,
    **dict.fromkeys(("confidence", "pnl", "predicted"), _NUMBER),
    **dict.fromkeys(("days", "exceptions"), _COUNT),
    **dict.fromkeys(("p_value", "correlation", "distance"), _NUMBER),
    "zone": _TEXT,
}
_COLUMNS["reconciliation"] = {
    **_TRADE,
    "previous_date": _DATE,
    **dict.fromkeys(("stored_npv", "opening_npv", "difference"), _NUMBER),
    "reason": _TEXT,
}
_HEDGE = {
    **dict.fromkeys(("rate_index", "currency", "strategy"), _TEXT),
    **dict.fromkeys(("frequency", "rebalances", "path"), _COUNT),
}
_COLUMNS["hedges"] = {
    **_HEDGE,
    "step": _COUNT,
    "rebalance_date": _DATE,
    **dict.fromkeys(("time", "forward", "hedge", "vega_hedge"), _NUMBER),
    **dict.fromkeys(("option_value", "cash", "portfolio", "cost", "pnl"), _NUMBER),
}
_COLUMNS["hedge_summary"] = {
    **_HEDGE,
    **dict.fromkeys(("type", "expiry", "tenor", "status"), _TEXT),
    **dict.fromkeys(("expiry_date", "end_date"), _DATE),
    **dict.fromkeys(("strike", "premium", "cost", "pnl"), _NUMBER),
}
BACKTEST_TABLES = ("hedges", "hedge_summary")

_BODIES = {name: pa.schema(columns) for name, columns in _COLUMNS.items()}
SCHEMAS = {name: pa.schema({"as_of": _DATE, **columns, "run_id": _TEXT}) for name, columns in _COLUMNS.items()}


def rows(table: str, count: int, columns: Mapping[str, Any]) -> pa.Table:
    """`count` rows of a table, still without their date and run. A lone text, date, number or None fills its column."""
    schema = _BODIES[table]
    if columns.keys() != set(schema.names):
        raise KeyError(f"{table} has the columns {schema.names}, not {list(columns)}")
    return pa.Table.from_arrays([_column(columns[field.name], field.type, count) for field in schema], schema=schema)


def _column(values: Any, kind: pa.DataType, count: int) -> Any:
    if isinstance(values, str | date | int | float | None):
        return pa.repeat(pa.scalar(values, kind), count)
    return values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values, kind)


def packed(rows: pa.Table) -> TablePart:
    """The rows as they wait to be encoded.

    Many are compressed, and shrink to a small share because their texts repeat.
    """
    if len(rows) < _LARGE:
        return rows
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(
        sink, rows.schema, options=pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    ) as writer:
        writer.write_table(rows)
    return sink.getvalue().to_pybytes()


def joined(table: str, parts: Iterable[TablePart]) -> pa.Table:
    """Some parts of a table, packed or not, as one."""
    unpacked = (pa.ipc.open_stream(part).read_all() if isinstance(part, bytes) else part for part in parts)
    return pa.concat_tables([_BODIES[table].empty_table(), *unpacked])


def encode(table: str, parts: Sequence[TablePart], day: date, run_id: str) -> bytes:
    """The Parquet file of a table's parts, with their date and run added. Only a few parts are unpacked at a time."""

    def groups() -> Iterator[pa.Table]:
        pending = joined(table, [])
        for part in parts:
            if len(pending := joined(table, [pending, part])) >= _ROW_GROUP:
                yield pending
                pending = joined(table, [])
        yield pending

    def dated(body: pa.Table) -> pa.Table:
        columns = [pa.repeat(pa.scalar(day, _DATE), len(body)), *body.columns, pa.repeat(run_id, len(body))]
        return pa.Table.from_arrays(columns, schema=SCHEMAS[table])

    return to_parquet(SCHEMAS[table], map(dated, groups()))
