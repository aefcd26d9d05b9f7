"""The report's sections on DV01, vega, stresses and value at risk, for one currency at a time."""

import math
from collections.abc import Iterator

from flows.report.data import ReportData, book_name, columns_by_key
from flows.report.parts import BLUE, RED, Axis, Chart, ReportSection, Table, chart, heat_map, line
from riskengine.market.keys import QuoteKey

_MAX_BOOKS = 7
_MAX_CHARTS = 6
_MAX_ROWS = 60


def sensitivities(data: ReportData, currency: str) -> ReportSection:
    """Return a currency's section of DV01 ladders, vega heat maps and stress scenarios."""
    return ReportSection(
        f"{currency} sensitivities",
        [*_dv01_ladders(data, currency), *_vegas(data, currency), *_stresses(data, currency)],
    )


def _dv01_ladders(data: ReportData, currency: str) -> Iterator[Chart]:
    """Yield each index's chart of DV01 by curve quote and book, with its total.

    DV01 is the sum of the stored deltas: the change in value, in currency, for a rise of one basis point. The books
    beyond the `_MAX_BOOKS` with the most gross DV01 are shown as one.
    """
    rows = data.rows(
        f"""with dv01s as (select book, quote_id, sum(value) as dv01 from sensitivities
            where currency = $c and measure = 'delta' group by all),
        largest as (select book from dv01s group by 1 order by sum(abs(dv01)) desc, 1 limit {_MAX_BOOKS})
        select split_part(quote_id, '/', 1), if(book in (from largest), book, 'other books'), quote_id, sum(dv01)
        from dv01s group by all order by all""",
        c=currency,
    )
    for index, (books, ids, dv01s) in columns_by_key(rows).items():
        keys = {each: QuoteKey.parse(each) for each in ids}
        ordered = sorted(keys, key=lambda each: keys[each].expiry_years(data.day) + keys[each].tenor.years)
        labels = {each: each.partition("/")[2].removeprefix("swap/").replace("/", " ") for each in ordered}
        traces = [
            {"type": "bar", "name": book_name(book), "x": x, "y": y}
            for book, (x, y) in columns_by_key(zip(books, map(labels.get, ids), dv01s, strict=True)).items()
        ]
        x = Axis("Quote", "category", list(labels.values()))
        y = Axis(f"DV01 ({currency} for +1 bp)")
        note = f"Total DV01: {round(sum(dv01s)):,} {currency} for a rise of 1 bp in every quote."
        yield chart(f"DV01 ladder: {index}", traces, x, y, note, barmode="relative", showlegend=True)


def _vegas(data: ReportData, currency: str) -> Iterator[Chart]:
    """Yield a heat map of vega by expiry and tenor, summed over strikes, for each index and kind of quote."""
    sql = """select rate_index || kind, rate_index, kind,
        coalesce(expiry, '0D'), tenor, sum(value) from sensitivities where currency = $c and measure = 'vega'
        group by all order by all"""
    for (index, *_), (kind, *_), expiries, tenors, vegas in columns_by_key(data.rows(sql, c=currency)).values():
        unit = f"{currency} for +1 bp of {kind.partition('_')[2]} volatility"
        x = Axis("Tenor", "category", data.sorted_by_years(tenors))
        y = Axis("Expiry", "category", data.sorted_by_years(expiries))
        note = f"Summed over strikes. In all, {round(sum(vegas)):,} {unit}."
        yield chart(
            f"Vega: {index} {kind.partition('_')[0]}s",
            [heat_map(tenors, expiries, vegas, currency)],
            x,
            y,
            note,
        )


def _stresses(data: ReportData, currency: str) -> Iterator[Table]:
    sql = """select scenario, sum(pnl), arg_min(book, pnl), min(pnl)
        from (select scenario, book, sum(pnl) as pnl from stress where currency = $c group by all)
        group by 1 order by 2"""
    if rows := data.rows(sql, c=currency):
        yield Table(f"Stress scenarios, in {currency}", ("Scenario", "P&L", "Worst book", "Its P&L"), rows)


def value_at_risk(data: ReportData, currency: str) -> ReportSection:
    """Return a currency's section of each book's VaR, the tests of the risk model, and charts of VaR against P&L.

    It has no parts where none of those is stored.
    """
    section = ReportSection(f"{currency} value at risk")
    percent = "format('{:g}%', 100 * confidence)"
    figures = data.rows(
        f"""select book, {percent}, var, expected_shortfall, scenarios, worst_date from var where currency = $c
        order by max(var) over (partition by book) desc, book, confidence desc limit {_MAX_ROWS}""",
        c=currency,
    )
    if figures:
        header = "Book", "Confidence", "VaR", "Expected shortfall", "Scenarios", "Worst scenario"
        section.parts.append(
            Table(
                f"One day, historical, in {currency}",
                header,
                figures,
                "Each book stands alone: their sum is not their joint risk.",
            )
        )
    tests = data.rows(
        f"""select book, if(test = 'var', 'VaR at ' || {percent}, 'Attribution'), days, exceptions, p_value,
            correlation, distance, coalesce(zone, 'too few days')
        from risk_tests where currency = $c
        order by zone = 'red' desc nulls last, book, confidence desc limit {_MAX_ROWS}""",
        c=currency,
    )
    if tests:
        columns = "Book", "Test", "Days", "Exceptions", "Kupiec p", "Spearman", "KS", "Zone"
        section.parts.append(
            Table(
                "Backtests of the risk model",
                columns,
                tests,
                "A day with P&L and no VaR on the date before counts as an exception.",
                decimals=3,
                wide=any(row[-1] != "too few days" for row in tests),
            )
        )
    history = data.history_rows(
        """select book, date, pnl, predicted, confidence from risk_tests where currency = $c and test = 'var'
        qualify confidence = max(confidence) over () order by book, date""",
        c=currency,
    )
    books = columns_by_key(history)
    for book in sorted(sorted(books, key=lambda book: books[book][2][-1] or -math.inf)[:_MAX_CHARTS]):
        days, pnl, thresholds, (confidence, *_) = books[book]
        colours = [
            RED if limit is None or result < limit else BLUE for result, limit in zip(pnl, thresholds, strict=True)
        ]
        traces = [
            line(
                "P&L from market moves; red if an exception",
                days,
                pnl,
                mode="markers",
                marker={"color": colours, "size": [8 if colour == RED else 5 for colour in colours]},
            ),
            line(f"The previous date's {100 * confidence:g}% VaR", days, thresholds, line={"color": RED, "width": 1.5}),
        ]
        section.parts.append(chart(f"VaR against P&L: {book_name(book)}", traces, Axis("Date", "date"), Axis(currency)))
    return section
