"""A desk whose files change from night to night, with its commands run in this process."""

import csv
import io
import random
import sys
from concurrent.futures import Future
from contextlib import redirect_stderr, redirect_stdout
from types import SimpleNamespace
from unittest.mock import patch

import pytest

from flows import cli
from flows.runtime.job import StepFailed
from storage.changed import HAS_CHANGED
from storage.store.query import open_database
from storage.store.store import Store

CURVE = '[[market]]\npath = "swaps.csv"\nindex = "USD-SOFR"\nkind = "swap"\nunit = "%"\n'
QUOTES = """date,1Y,2Y,5Y,10Y
2025-03-03,4.10,3.90,3.80,3.85
2025-03-04,4.08,3.87,3.79,3.86
2025-03-05,4.12,3.95,3.90,3.95
2025-03-06,4.15,4.00,3.96,4.01
""".splitlines(keepends=True)
HEADER = "trade_id,book,product,index,type,notional,start,maturity,strike\n"
KEEP = "KEEP,rates,swap,USD-SOFR,payer,10m,2025-06-18,5Y,3.75%\n"
FIRST_BOOK = f"""{HEADER}{KEEP}GONE,rates,swap,USD-SOFR,payer,50m,2025-06-18,10Y,3.00%
AMEND,rates,swap,USD-SOFR,payer,10m,2025-06-18,5Y,3.75%
"""
SECOND_BOOK = f"""{HEADER}{KEEP}AMEND,rates,swap,USD-SOFR,payer,10m,2025-06-18,5Y,3.25%
NEW,rates,swap,USD-SOFR,receiver,20m,2025-06-18,10Y,4.20%
"""
# By book: each trade's P&L less its change in value plus cash. A trade that moves must tie in both of its books.
BOOK_GAPS = """
    with steps as (select distinct date, previous_date, method from pnl where previous_date in (from runs select date)),
    amounts as (
        select date, method, book, trade_id, value from pnl semi join steps using (date)
        union all select date, method, book, trade_id, -npv from steps join prices using (date)
        union all select steps.date, method, book, trade_id, npv from steps join prices on prices.date = previous_date
        union all select date, method, book, trade_id, -amount from steps join cashflows using (date)
    )
    select date, method, book, trade_id, sum(value) as gap from amounts group by all having abs(gap) > 1e-5
"""


class _InlineJob:
    """Does a job's steps one after another, with no cluster."""

    workers = 0
    run_id = ""
    client = SimpleNamespace(status="running")

    def submit(self, stage, *arguments):
        return stage(*arguments)

    def result(self, task):
        return task

    def start(self, kind, name, step):
        done = Future()
        done.set_result(step())
        return done

    def steps(self, kind, work):
        results = []
        for step in work.values():
            try:
                results.append(step())
            except StepFailed as failure:
                results.append(failure.result)
        return results


class Desk:
    """A project's folder. `files` are written to it, with `_` in a name for its point."""

    def __init__(self, folder, settings=f'trades = "book.csv"\n{CURVE}', **files):
        self.folder = folder
        self.store = folder / "store"
        self._runs = 0
        for name, text in {"riskengine_toml": settings, **files}.items():
            self.write(name.replace("_", "."), text)

    def write(self, name, text):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text("".join(text))

    def command(self, *arguments):
        """The exit `status` of a command, and the `text` that it printed on either stream."""
        self._runs += 1
        job = _InlineJob()
        job.run_id = f"run-{self._runs}"
        printed = io.StringIO()
        HAS_CHANGED.clear()
        with (
            patch("flows.commands.run.run_job", lambda *given: given[4](job)),
            patch("flows.cli.collect_less_often"),
            patch.object(sys, "argv", ["riskengine", *map(str, arguments), f"--config={self.folder}/riskengine.toml"]),
            redirect_stdout(printed),
            redirect_stderr(printed),
            pytest.raises(SystemExit) as end,
        ):
            cli.main()
        return SimpleNamespace(status=end.value.code, text=printed.getvalue())

    def succeed(self, *arguments):
        result = self.command(*arguments)
        assert result.status == 0, result.text
        return result.text

    def sql(self, text, **options):
        with open_database(Store(str(self.store)), **options) as database:
            return [tuple(row.values()) for row in database.query(text).to_pylist()]

    def warnings(self):
        return "\n".join(message for (message,) in self.sql("select message from problems"))


def changing_books(rows, days, seed):
    """A synthetic book for each date, as CSV. It starts from `rows`, and changes nearly every day.

    There are bookings, some of them late, amendments, unwinds, removals and moves. A row may leave once it has ended.
    """
    draw = random.Random(seed)
    rows = {row["trade_id"]: {"terminated_on": "", "termination_fee": ""} | row for row in rows}
    models = [dict(row) for row in rows.values() if row["product"] != "bermudan"]
    books = {}
    for previous, day in zip([None, *days], days, strict=False):
        for key, row in list(rows.items()) if previous else ():
            if (row["terminated_on"] or _end(row) <= str(day)) and draw.random() < 0.6:
                del rows[key]
        for change in ("book", "amend", "unwind", "remove", "move") if previous else ():
            if change != "book" and draw.random() >= 0.4:
                continue
            live = [row for row in rows.values() if _is_open(row, day)]
            row = draw.choice(live)
            if change == "book":
                for key in (f"N{day}a", f"N{day}b")[: draw.choice((1, 2))]:
                    traded = str(draw.choice((day, day, previous)))
                    model = draw.choice([each for each in models if each["maturity"].endswith("Y")])
                    rows[key] = model | {"trade_id": key, "trade_date": traded, "start": ""}
                    rows[key]["expiry"] = model["expiry"] and "2Y"
            elif change == "amend":
                row |= draw.choice(
                    [{"strike": f"{draw.uniform(3, 4.5):.3f}%"}, {"notional": f"{draw.randint(1, 50)}m"}]
                )
            elif change == "unwind":
                ended = max(str(draw.choice((day, day, previous))), row["trade_date"])
                row |= {"terminated_on": ended, "termination_fee": str(draw.randint(-50_000, 50_000))}
            elif change == "remove":
                del rows[row["trade_id"]]
            else:
                row["book"] = draw.choice(sorted({each["book"] for each in models} - {row["book"]}))
        text = io.StringIO()
        writer = csv.DictWriter(text, list(models[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows.values())
        books[day] = text.getvalue()
    return books


def _end(row):
    """The maturity as an ISO date, or for a tenor one that is no later."""
    if not row["maturity"].endswith("Y"):
        return row["maturity"]
    start = row["start"] or row["trade_date"]
    return f"{int(start[:4]) + int(row['maturity'][:-1])}{start[4:]}"


def _is_open(row, day):
    expiry = row["expiry"] if "-" in row["expiry"] else "9999"
    return not row["terminated_on"] and row["trade_date"] <= str(day) < min(expiry, _end(row))
