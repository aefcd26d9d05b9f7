"""Value and P&L, one currency at a time."""

from collections.abc import Iterator
from itertools import accumulate

from flows.report.data import ReportData, book_name, series
from flows.report.parts import BLUE, GREY, RED, Axis, Chart, ReportSection, Table, chart, line

_BOOKS = 40
_TRADES = 10
_LINES = 8
_FACTORS = 14
# Every method adds up to the same P&L. These are the ones to show, best first.
_METHODS = "waterfall", "shapley", "bump_reset", "taylor"
_APPROXIMATE = "taylor", "bump_reset"


def currencies(source: ReportData) -> list[str]:
    return [name for (name,) in source.rows("select currency from prices union select currency from pnl order by 1")]


def value_and_pnl(source: ReportData, currency: str) -> ReportSection:
    stored = {name for (name,) in source.rows("select distinct method from pnl where currency = $c", c=currency)}
    method, rough = (next((name for name in names if name in stored), "") for names in (_METHODS, _APPROXIMATE))
    section = ReportSection(f"{currency} value and P&L", [_by_book(source, currency, method, rough)])
    if method:
        section.parts += [_waterfall(source, currency, method), *_largest(source, currency, method, rough)]
        section.parts.append(_over_time(source, currency, method))
    else:
        section.notes.append("There is no P&L for this date: it has no previous one, or attribution is off.")
    return section


def _by_book(source: ReportData, currency: str, method: str, rough: str) -> Table:
    rows = source.rows(
        """select book, count(npv), sum(npv), sum(value) filter (method = $method), sum(amount),
            sum(value) filter (method = $rough and factor = 'unexplained')
        from (from prices union all by name from pnl union all by name from cashflows) where currency = $c
        group by book order by abs(coalesce(sum(npv), 0)) desc, book""",
        c=currency, method=method, rough=rough,
    )  # fmt: skip

    def added(name: str, some: list[tuple]) -> tuple:
        columns = ([value for value in column if value is not None] for column in list(zip(*some, strict=True))[1:])
        return name, *(sum(column) if column else None for column in columns)

    shown = sorted(((book_name(book), *numbers) for book, *numbers in rows[:_BOOKS]), key=lambda row: row[0])
    shown += [added(f"{len(rows) - _BOOKS} more books", rows[_BOOKS:])] if rows[_BOOKS:] else []
    header = "Book", "Trades", "Value", "P&L", "Cash received", "Unexplained"
    note = f"P&L includes the cash. Unexplained is what the method {rough} leaves over." if rough else ""
    return Table(f"By book, in {currency}", header, [*shown, added("Total", rows)], note, total=True)


def _waterfall(source: ReportData, currency: str, method: str) -> Chart:
    sql = "select factor, sum(value) from pnl where currency = $c and method = $method group by 1 order by max(step), 1"
    rows = source.rows(sql, c=currency, method=method)
    if len(rows) > _FACTORS:
        small = set(sorted(rows, key=lambda row: -abs(row[1]))[_FACTORS - 1 :])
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


def _largest(source: ReportData, currency: str, method: str, rough: str) -> Iterator[Table]:
    trades = """select trade_id, book, product, sum(value) filter (method = $method) as total,
        sum(value) filter (method = $rough and factor = 'unexplained') as rest
        from pnl where currency = $c group by all"""
    for title, column in (("Largest movers", "total"), ("Largest unexplained amounts", "rest")):
        sql = f"from ({trades}) where {column} is not null order by abs({column}) desc, trade_id limit {_TRADES}"
        if rows := source.rows(sql, c=currency, method=method, rough=rough):
            yield Table(f"{title}, in {currency}", ("Trade", "Book", "Product", "P&L", "Unexplained"), rows)


def _over_time(source: ReportData, currency: str, method: str) -> Chart:
    sql = "select book, date, sum(value) from pnl where currency = $c and method = $method group by all order by all"
    books = series(source.past(sql, c=currency, method=method))
    largest = sorted(sorted(books, key=lambda book: -sum(map(abs, books[book][1])))[:_LINES])
    traces = [line(book_name(book), books[book][0], accumulate(books[book][1])) for book in largest]
    note = f"The {_LINES} books that move most, of {len(books)}." if len(books) > _LINES else ""
    return chart(
        "P&L over the stored dates",
        traces,
        Axis("Date", "date"),
        Axis(f"Cumulative P&L ({currency})"),
        note,
        wide=True,
        showlegend=True,
    )
