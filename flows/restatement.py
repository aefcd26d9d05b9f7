"""What replacing a stored date changes, in words."""

from collections import defaultdict
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from flows.terminal import plural

_NAMED = 3
_ROUNDING = 0.005  # in currency


class ValueChange(NamedTuple):
    """A trade's `npv` in two versions of a date. It is None in one that does not value the trade."""

    trade_id: str
    currency: str
    before: float | None
    after: float | None

    @property
    def amount(self) -> float:
        """The change, in currency."""
        return (self.after or 0.0) - (self.before or 0.0)

    def __str__(self) -> str:
        before, after = ("no value" if each is None else f"{each:,.2f}" for each in (self.before, self.after))
        return f"{self.trade_id} from {before} to {after}"


def value_changes(before: pa.Table, after: pa.Table) -> list[ValueChange]:
    """The trades whose values differ between two tables of `prices`, the largest change first."""
    old, new = (
        {
            (row["trade_id"], row["currency"]): row["npv"]
            for row in each.select(["trade_id", "currency", "npv"]).to_pylist()
        }
        for each in (before, after)
    )
    found = (ValueChange(*key, old.get(key), new.get(key)) for key in sorted({*old, *new}))
    changed = (each for each in found if abs(each.amount) > _ROUNDING or None in (each.before, each.after))
    return sorted(changed, key=lambda each: -abs(each.amount))


def described(changes: list[ValueChange]) -> str:
    """A sentence on how many values changed, by how much in all, and which most."""
    if not changes:
        return "No value changed."
    totals: dict[str, float] = defaultdict(float)
    for change in changes:
        totals[change.currency] += change.amount
    largest = "; ".join(map(str, changes[:_NAMED]))
    return f"{plural(len(changes), 'value')} changed, by {_amounts(totals)} in all. The largest: {largest}."


def total_change(what: str, column: str, before: pa.Table | None, after: pa.Table | None) -> str:
    """A sentence, with a space before it, on how a table's total in each currency changed; or nothing if none did.

    Of a table of P&L it takes one method, since all have the same total.
    """
    totals: dict[str, float] = defaultdict(float)
    for sign, rows in ((-1, before), (1, after)):
        if rows:
            if "method" in rows.column_names:
                rows = rows.filter(pc.equal(rows["method"], pc.min(rows["method"])))
            for row in rows.group_by("currency", use_threads=False).aggregate([(column, "sum")]).to_pylist():
                totals[row["currency"]] += sign * row[f"{column}_sum"]
    changed = {currency: total for currency, total in totals.items() if abs(total) > _ROUNDING}
    return f" {what} changed by {_amounts(changed)}." if changed else ""


def _amounts(totals: dict[str, float]) -> str:
    return " and ".join(f"{total:+,.2f} {currency}" for currency, total in sorted(totals.items()))
