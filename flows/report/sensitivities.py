"""Sensitivities, stresses and value at risk, one currency at a time."""

from collections.abc import Iterator

from flows.report.data import ReportData, book_name, series
from flows.report.parts import BLUE, RED, Axis, Chart, ReportSection, Table, chart, heat_map, line
from riskengine.market.keys import QuoteKey

_BOOKS = 7
_CHARTS = 6
_ROWS = 60


def sensitivities(source: ReportData, currency: str) -> ReportSection:
    return ReportSection(
        f"{currency} sensitivities",
        [*_ladders(source, currency), *_vegas(source, currency), *_stresses(source, currency)],
    )


def _ladders(source: ReportData, currency: str) -> Iterator[Chart]:
    rows = source.rows(
        f"""with deltas as (select book, quote_id, sum(value) as delta from sensitivities
            where currency = $c and measure = 'delta' group by all),
        largest as (select book from deltas group by 1 order by sum(abs(delta)) desc, 1 limit {_BOOKS})
        select split_part(quote_id, '/', 1), if(book in (from largest), book, 'other books'), quote_id, sum(delta)
        from deltas group by all order by all""",
        c=currency,
    )
    for index, (books, ids, deltas) in series(rows).items():
        keys = {each: QuoteKey.parse(each) for each in ids}
        ordered = sorted(keys, key=lambda each: keys[each].expiry_years(source.day) + keys[each].tenor.years)
        labels = {each: each.partition("/")[2].removeprefix("swap/").replace("/", " ") for each in ordered}
        traces = [
            {"type": "bar", "name": book_name(book), "x": x, "y": y}
            for book, (x, y) in series(zip(books, map(labels.get, ids), deltas, strict=True)).items()
        ]
        x = Axis("Quote", "category", list(labels.values()))
        y = Axis(f"{currency} for +1 bp")
        note = f"In all, {round(sum(deltas)):,} {currency} a basis point."
        yield chart(f"Delta ladder: {index}", traces, x, y, note, barmode="relative", showlegend=True)


def _vegas(source: ReportData, currency: str) -> Iterator[Chart]:
    sql = """select rate_index || kind, rate_index, kind,
        coalesce(expiry, '0D'), tenor, sum(value) from sensitivities where currency = $c and measure = 'vega'
        group by all order by all"""
    for (index, *_), (kind, *_), expiries, tenors, vegas in series(source.rows(sql, c=currency)).values():
        unit = f"{currency} for +1 bp of {kind.partition('_')[2]} volatility"
        x = Axis("Tenor", "category", source.in_order(tenors))
        y = Axis("Expiry", "category", source.in_order(expiries))
        note = f"Summed over strikes. In all, {round(sum(vegas)):,} {unit}."
        yield chart(
            f"Vega: {index} {kind.partition('_')[0]}s",
            [heat_map(tenors, expiries, vegas, currency)],
            x,
            y,
            note,
        )


def _stresses(source: ReportData, currency: str) -> Iterator[Table]:
    sql = """select scenario, sum(pnl), arg_min(book, pnl), min(pnl)
        from (select scenario, book, sum(pnl) as pnl from stress where currency = $c group by all)
        group by 1 order by 2"""
    if rows := source.rows(sql, c=currency):
        yield Table(f"Stress scenarios, in {currency}", ("Scenario", "P&L", "Worst book", "Its P&L"), rows)


def value_at_risk(source: ReportData, currency: str) -> ReportSection:
    section = ReportSection(f"{currency} value at risk")
    level = "format('{:g}%', 100 * confidence)"
    figures = source.rows(
        f"""select book, {level}, var, expected_shortfall, scenarios, worst_date from var where currency = $c
        order by max(var) over (partition by book) desc, book, confidence desc limit {_ROWS}""",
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
    tests = source.rows(
        f"""select book, if(test = 'var', 'VaR at ' || {level}, 'Attribution'), days, exceptions, p_value, correlation,
            distance, coalesce(zone, 'too few days')
        from risk_tests where currency = $c
        order by zone = 'red' desc nulls last, book, confidence desc limit {_ROWS}""",
        c=currency,
    )
    if tests:
        columns = "Book", "Test", "Days", "Exceptions", "Kupiec p", "Spearman", "KS", "Zone"
        section.parts.append(
            Table(
                "Backtests of the risk model",
                columns,
                tests,
                decimals=3,
                wide=any(row[-1] != "too few days" for row in tests),
            )
        )
    history = source.past(
        """select book, date, pnl, predicted, confidence from risk_tests where currency = $c and test = 'var'
        qualify confidence = max(confidence) over () order by book, date""",
        c=currency,
    )
    books = series(history)
    for book in sorted(sorted(books, key=lambda book: books[book][2][-1])[:_CHARTS]):
        days, pnl, limits, (confidence, *_) = books[book]
        colours = [RED if result < limit else BLUE for result, limit in zip(pnl, limits, strict=True)]
        traces = [
            line(
                "P&L from market moves; red if beyond",
                days,
                pnl,
                mode="markers",
                marker={"color": colours, "size": [8 if colour == RED else 5 for colour in colours]},
            ),
            line(f"The previous date's {100 * confidence:g}% VaR", days, limits, line={"color": RED, "width": 1.5}),
        ]
        section.parts.append(chart(f"VaR against P&L: {book_name(book)}", traces, Axis("Date", "date"), Axis(currency)))
    return section
