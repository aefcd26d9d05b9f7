"""The table `reconciliation`, which has each stored value that the next date's P&L does not start from.

It looks across dates, so it is worked out from the store after a run. A date's P&L starts from the value plus cash that
it ends at, less the P&L itself. That takes nothing on trust from the inputs, and so shows any that were overwritten.
"""

import uuid
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from datetime import date
from typing import Any, NamedTuple, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from flows.daily.digests import digest
from flows.daily.output import Output
from flows.daily.plan import Plan
from flows.status import day_status
from flows.terminal import plural
from riskengine.caching import cached_property
from riskengine.errors import Problem
from storage.store.manifest import Manifest
from storage.store.query import Damaged
from storage.store.schema import SCHEMAS, encode
from storage.store.store import Store
from storage.store.versions import Version

Key: TypeAlias = tuple[str, str]  # a trade's id and its currency
Row: TypeAlias = dict[str, Any]

_LOOK_BACK = 10  # stored dates, which is more than any index is closed for
_CENT = 0.01
_SHARE = 1e-7  # of a value: more than another processor's rounding
_LABELS = ["trade_id", "book", "product", "rate_index", "currency"]
_NOT_TERMS = {"as_of", "run_id", "book", "counterparty", "netting_set", "tags"}
_SO_FAR = {"assumed_exercise", "terminated_on", "termination_fee"}  # columns that fill in as time goes by
_SET_HISTORY = ' If the trades file is overwritten, set [trades] history = "archive".'


class Findings(NamedTuple):
    """By date, the `warnings` that reconciling gave anew; and why some dates could not be reconciled."""

    warnings: dict[date, list[Problem]]
    failures: list[str]


class _Stored:
    """One stored date. Its tables are read on first use, and raise `Damaged` if they are."""

    def __init__(self, version: Version) -> None:
        self.version = version
        self.day = version.day

    def table(self, name: str) -> pa.Table:
        """A table's rows. It has none if the date lacks that table."""
        if name not in self.version.manifest.files:
            return SCHEMAS[name].empty_table()
        if (rows := self.version.read(name)) is None:
            raise Damaged(self.version, name)
        return rows

    @cached_property
    def indices(self) -> set[str]:
        """Those that have a curve."""
        return set(self.table("curves")["rate_index"].to_pylist())

    @cached_property
    def prices(self) -> dict[Key, Row]:
        """Each trade's labels and value."""
        return _by_trade(self.table("prices").select([*_LABELS, "npv"]))

    @cached_property
    def terms(self) -> dict[Key, Row]:
        """Each trade's row of `trades`."""
        return _by_trade(self.table("trades"))


def reconcile(plan: Plan, store: Store, days: list[date]) -> Findings:
    """Works out `reconciliation` anew for those stored dates that a run of `days` has changed it for."""
    stored = store.days()
    places = [place for place, day in enumerate(stored) if days[0] <= day <= days[-1]]
    findings = Findings({}, [])
    run_id = uuid.uuid4().hex
    recent: list[_Stored] = []
    for day in stored[max(places[0] - _LOOK_BACK, 0) : places[-1] + _LOOK_BACK + 1] if places else ():
        if not (version := Version(store, day, store.manifest(day) or Manifest())).is_whole:
            continue
        today = _Stored(version)
        try:
            if day >= days[0] and (warnings := _refresh(plan, store, today, recent, run_id)):
                findings.warnings[day] = warnings
        except Damaged as error:
            findings.failures.append(str(error))
        # Only the last date's rows are sure to be needed again.
        recent = [*(_Stored(each.version) for each in recent[1 - _LOOK_BACK :]), today]
    return findings


def _refresh(plan: Plan, store: Store, today: _Stored, recent: list[_Stored], run_id: str) -> list[Problem]:
    part = store.reconciliation
    last = {name: next((each for each in recent[::-1] if name in each.indices), None) for name in today.indices}
    since = min((each.day for each in last.values() if each), default=today.day)
    used = [each.version.manifest.run_id for each in (*recent, today) if each.day >= since]
    fingerprint = digest(used, bool(plan.settings.attribution.methods))
    manifest = part.manifest(today.day)
    if manifest and manifest.fingerprint == fingerprint and part.is_whole(today.day, manifest):
        return []
    comparison = _Comparison(plan, store, today, recent, last)
    breaks = list(comparison.breaks()) if plan.settings.attribution.methods else []
    warnings = [*_warnings(breaks), *comparison.across_gaps()]
    output = Output()
    output.add_records("reconciliation", breaks)
    output.add_records("problems", [asdict(each) for each in warnings])
    output.add_records("events", list(_unseen_exercises(today, recent[-1] if recent else None)))
    tables = dict.fromkeys(["reconciliation", *output.tables])
    files = {table: encode(table, output.tables[table], today.day, run_id) for table in tables}
    part.commit(today.day, files, Manifest(run_id=run_id, fingerprint=fingerprint, warnings=len(warnings)))
    return warnings


class _Comparison:
    """A date's P&L against the values that are stored before it. `last` has each index's latest such date."""

    def __init__(
        self, plan: Plan, store: Store, today: _Stored, recent: list[_Stored], last: dict[str, _Stored | None]
    ) -> None:
        self.plan = plan
        self.store = store
        self.today = today
        self.recent = recent
        self.last = last
        self._staleness: dict[date, str] = {}

    def breaks(self) -> Iterator[Row]:
        """The rows of the table."""
        openings = self._openings()
        starts: dict[str, date] = {}
        for row in openings.values():
            starts[row["rate_index"]] = max(row["previous_date"], starts.get(row["rate_index"], date.min))
        for key, row in openings.items():
            since = [each for each in self.recent if each.day >= row["previous_date"]]
            valued = next((each for each in since[::-1] if key in each.prices), None)
            if earlier := valued or next((each for each in since if each.day == row["previous_date"]), None):
                yield from self._compared(key, row, earlier, row["opening"], row["previous_date"])
        for name, earlier in sorted(self.last.items()):
            start = starts.get(name) or self.plan.previous_day(name, self.today.day)
            for key, row in earlier.prices.items() if earlier and earlier.day >= (start or date.min) else ():
                if (
                    earlier
                    and key not in openings
                    and row["rate_index"] == name
                    and not self._is_on_holiday(key, earlier)
                ):
                    yield from self._compared(key, row, earlier, None, start)

    def _openings(self) -> dict[Key, Row]:
        """The labels, the previous date and the opening value of each trade that has P&L."""
        pnl = self.today.table("pnl")
        if not len(pnl):
            return {}
        pnl = pnl.filter(pc.equal(pnl["method"], pc.min(pnl["method"])))
        keys = ["trade_id", "currency"]
        others = [name for name in (*_LABELS, "previous_date") if name not in keys]
        totals = pnl.group_by(keys, use_threads=False).aggregate(
            [("value", "sum"), *((name, "last") for name in others)]
        )
        rows = _by_trade(totals.rename_columns([name.removesuffix("_last") for name in totals.column_names]))
        cash = _by_trade(self.today.table("cashflows").group_by(keys, use_threads=False).aggregate([("amount", "sum")]))
        for key, row in rows.items():
            closing = self.today.prices.get(key, {}).get("npv", 0.0) + cash.get(key, {}).get("amount_sum", 0.0)
            row["opening"] = closing - row["value_sum"]
        return rows

    def _is_on_holiday(self, key: Key, earlier: _Stored) -> bool:
        other = earlier.terms.get(key, {}).get("other_index")
        return bool(other) and other not in self.today.indices

    def _compared(
        self, key: Key, row: Row, earlier: _Stored, opening: float | None, start: date | None
    ) -> Iterator[Row]:
        stored = earlier.prices.get(key, {}).get("npv", 0.0)
        difference = (opening or 0.0) - stored
        size = max(abs(stored), abs(self.today.prices.get(key, {}).get("npv", 0.0)))
        if abs(difference) > _CENT + _SHARE * size:
            amounts = {"stored_npv": stored, "opening_npv": opening or 0.0, "difference": difference}
            reason = self._reason(key, earlier, opening is not None, start)
            yield {name: row[name] for name in _LABELS} | {"previous_date": earlier.day, **amounts, "reason": reason}

    def _reason(self, key: Key, earlier: _Stored, has_pnl: bool, start: date | None) -> str:
        day = earlier.day
        if start != day:
            instead = f"the P&L starts from {start}" if start else "there is no P&L"
            return f"the quotes of {day} are gone, so {instead}. Restore them, or set archive = true for their file."
        remedy = _SET_HISTORY * (self.plan.project.trades.history == "single")
        if not has_pnl and (
            key in self.today.prices or key in self.today.terms or self._has_failed(key[0], self.today)
        ):
            return "the trade has no P&L on this date. The table problems says why."
        if key not in earlier.prices and self._has_failed(key[0], earlier):
            how = " with --book FILE" * (self.plan.project.trades.history == "archive")
            return f"the trade failed on {day}. Correct it, and run that date again{how}."
        if remedy and not has_pnl:
            return f"the trade has left the book with no P&L.{remedy}"
        if remedy and key not in earlier.prices:
            return f"the trade was not in the stored book of {day}.{remedy}"
        was = earlier.terms.get(key, {})
        now = self.today.terms.get(key, was)
        if remedy and (changed := _changed_terms(was, now)):
            return f"the trade's {', '.join(changed)} changed after {day} was stored.{remedy}"
        if day not in self._staleness:
            status = day_status(self.plan, self.store, day)
            self._staleness[day] = status.detail if status.state == "stale" else ""
        if why := self._staleness[day]:
            return f"{day} is stale, as {why}. Run it again."
        if earlier.version.manifest.reason:
            return f"{day} was restated after this date was stored. Run this date again."
        return f"the trade is not as it was on {day}, as when its index changes over a holiday. See the table events."

    def across_gaps(self) -> Iterator[Problem]:
        """A warning for each index whose one trades file has changed across dates that are not stored."""
        if self.plan.project.trades.history != "single":
            return
        for name, earlier in sorted(self.last.items()):
            start = self.plan.previous_day(name, self.today.day)
            if earlier and start and earlier.day < start:
                ids = [
                    key[0]
                    for key, was in earlier.terms.items()
                    if was["rate_index"] == name
                    and key in earlier.prices
                    and (key[0] not in self.plan.book.places or _changed_terms(was, self.today.terms.get(key, was)))
                ]
                if ids:
                    message = (
                        f"{plural(len(ids), 'trade')} changed or left the book since {earlier.day} was stored, such as "
                        f"{ids[0]}. No P&L has that, and with {start} not stored there is no value to reconcile."
                    )
                    yield Problem("warning", "index", name, message + _SET_HISTORY)

    def _has_failed(self, trade_id: str, stored: _Stored) -> bool:
        problems = stored.table("problems")
        return trade_id in problems.filter(pc.equal(problems["severity"], "error"))["subject"].to_pylist()


def _changed_terms(was: Row, now: Row) -> list[str]:
    return [name for name in was if name not in _NOT_TERMS and name not in _SO_FAR and was[name] != now.get(name)]


def _by_trade(rows: pa.Table) -> dict[Key, Row]:
    return {(row["trade_id"], row["currency"]): row for row in rows.to_pylist()}


def _warnings(breaks: list[Row]) -> Iterator[Problem]:
    """One for each cause and currency, which names the largest break."""
    alike = defaultdict(list)
    for row in breaks:
        alike[row["reason"], row["currency"], row["previous_date"]].append(row)
    for (reason, currency, day), rows in alike.items():
        largest = max(rows, key=lambda row: abs(row["difference"]))
        message = (
            f"the P&L starts from {largest['opening_npv']:,.2f} {currency}, and {day} stored "
            f"{largest['stored_npv']:,.2f}: a break of {largest['difference']:+,.2f}, because {reason}"
        )
        if len(rows) > 1:
            total = sum(row["difference"] for row in rows)
            message += f" The table reconciliation has {plural(len(rows), 'such break')}, of {total:+,.2f} in all."
        yield Problem("warning", "trade", largest["trade_id"], message)


def _unseen_exercises(today: _Stored, before: _Stored | None) -> Iterator[Row]:
    """The exercises that a date assumes were made earlier, and that no stored date has shown as an event."""
    trades = today.table("trades")
    if not len(assumed := trades.filter(pc.is_valid(trades["assumed_exercise"]))):
        return
    shown = {(row["trade_id"], row["event_date"]) for row in today.table("events").to_pylist()}
    for key, row in _by_trade(assumed).items():
        day = row["assumed_exercise"]
        if (key[0], day) not in shown and not (before and before.day >= day and key in before.terms):
            detail = f"The market of {day} decided it, as exercised_on is empty."
            yield {name: row[name] for name in _LABELS} | {
                "event": "exercised", "event_date": day, "assumed": True, "detail": detail,
            }  # fmt: skip
