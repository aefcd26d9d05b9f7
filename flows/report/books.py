"""The report's section on value and P&L, for one currency at a time."""

from collections.abc import Iterator
from itertools import accumulate

from flows.report.data import ReportData, book_name, columns_by_key
from flows.report.parts import BLUE, GREY, RED, Axis, Chart, ReportSection, Table, chart, line

_MAX_BOOKS = 40
_MAX_TRADES = 10
_MAX_LINES = 8
_MAX_FACTORS = 14
# Every attribution method adds up to the same P&L. The first of these that is stored is shown.
_METHODS = "waterfall", "shapley", "bump_reset", "taylor"
# The methods that leave an unexplained amount. The first that is stored is shown.
_APPROXIMATE_METHODS = "taylor", "bump_reset"


def currencies(data: ReportData) -> list[str]:
    """Return the currencies that have prices or P&L on the report's date, in alphabetical order."""
    return [name for (name,) in data.rows("select currency from prices union select currency from pnl order by 1")]


def value_and_pnl(data: ReportData, currency: str) -> ReportSection:
    """Return a currency's section of books, P&L attribution, largest movers and P&L over time.

    On a date with no P&L it has only the table of books, and a note.
    """
    stored = {name for (name,) in data.rows("select distinct method from pnl where currency = $c", c=currency)}
    method = next((name for name in _METHODS if name in stored), "")
    approximate = next((name for name in _APPROXIMATE_METHODS if name in stored), "")
    section = ReportSection(f"{currency} value and P&L", [_by_book(data, currency, method, approximate)])
    if method:
        section.parts += [_waterfall(data, currency, method), *_largest(data, currency, method, approximate)]
        section.parts.append(_over_time(data, currency, method))
    else:
        section.notes.append("There is no P&L for this date: it has no previous one, or attribution is off.")
    return section


def _by_book(data: ReportData, currency: str, method: str, approximate: str) -> Table:
    """Return the table of books, with the P&L of `method` and the unexplained amount of the method `approximate`."""
    rows = data.rows(
        """select book, count(npv), sum(npv), sum(value) filter (method = $method), sum(amount),
            sum(value) filter (method = $approximate and factor = 'unexplained')
        from (from prices union all by name from pnl union all by name from cashflows) where currency = $c
        group by book order by abs(coalesce(sum(npv), 0)) desc, book""",
        c=currency, method=method, approximate=approximate,
    )  # fmt: skip

    def total_row(name: str, some: list[tuple]) -> tuple:
        columns = ([value for value in column if value is not None] for column in list(zip(*some, strict=True))[1:])
        return name, *(sum(column) if column else None for column in columns)

    shown = sorted(((book_name(book), *numbers) for book, *numbers in rows[:_MAX_BOOKS]), key=lambda row: row[0])
    shown += [total_row(f"{len(rows) - _MAX_BOOKS} more books", rows[_MAX_BOOKS:])] if rows[_MAX_BOOKS:] else []
    header = "Book", "Trades", "Value", "P&L", "Cash received", "Unexplained"
    note = f"P&L includes the cash. Unexplained is what the method {approximate} leaves over." if approximate else ""
    return Table(f"By book, in {currency}", header, [*shown, total_row("Total", rows)], note, total=True)


def _waterfall(data: ReportData, currency: str, method: str) -> Chart:
    """Return the chart of P&L by factor. Beyond `_MAX_FACTORS`, the smallest factors share one bar."""
    sql = "select factor, sum(value) from pnl where currency = $c and method = $method group by 1 order by max(step), 1"
    rows = data.rows(sql, c=currency, method=method)
    if len(rows) > _MAX_FACTORS:
        small = set(sorted(rows, key=lambda row: -abs(row[1]))[_MAX_FACTORS - 1 :])
        rows = [
            *(row for row in rows if row not in small),
            (f"{len(small)} others", sum(sorted(row[1] for row in small))),
        ]
    values = [value for _, value in rows]
    trace = {
        "type": "waterfall",
        "x": [*(factor for factor, _ in rows), "P&L"],
        "y": [*values, 0],
        "measure": [*["relative"] * len(rows), "total"],
        "text": [f"{round(value):,}" for value in (*values, sum(values))],
        "textposition": "outside",
        "cliponaxis": False,
        "connector": {"line": {"color": GREY, "width": 1}},
    } | {kind: {"marker": {"color": c}} for kind, c in (("increasing", BLUE), ("decreasing", RED), ("totals", GREY))}
    margin = {"l": 60, "r": 15, "t": 25, "b": 45}
    return chart(
        f"Attribution, by {method}", [trace], Axis("Factor", "category"), Axis(f"P&L ({currency})"), margin=margin
    )


def _largest(data: ReportData, currency: str, method: str, approximate: str) -> Iterator[Table]:
    """Yield the tables of the trades with the largest P&L and with the largest unexplained amounts."""
    trades = """select trade_id, book, product, sum(value) filter (method = $method) as total,
        sum(value) filter (method = $approximate and factor = 'unexplained') as rest
        from pnl where currency = $c group by all"""
    for title, column in (("Largest movers", "total"), ("Largest unexplained amounts", "rest")):
        sql = f"from ({trades}) where {column} is not null order by abs({column}) desc, trade_id limit {_MAX_TRADES}"
        if rows := data.rows(sql, c=currency, method=method, approximate=approximate):
            yield Table(f"{title}, in {currency}", ("Trade", "Book", "Product", "P&L", "Unexplained"), rows)


def _over_time(data: ReportData, currency: str, method: str) -> Chart:
    sql = "select book, date, sum(value) from pnl where currency = $c and method = $method group by all order by all"
    books = columns_by_key(data.history_rows(sql, c=currency, method=method))
    largest = sorted(sorted(books, key=lambda book: -sum(map(abs, books[book][1])))[:_MAX_LINES])
    traces = [line(book_name(book), books[book][0], accumulate(books[book][1])) for book in largest]
    note = f"The {_MAX_LINES} books that move most, of {len(books)}." if len(books) > _MAX_LINES else ""
    return chart(
        "P&L over the stored dates",
        traces,
        Axis("Date", "date"),
        Axis(f"Cumulative P&L ({currency})"),
        note,
        wide=True,
        showlegend=True,
    )
