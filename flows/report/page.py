"""Assembling the report's sections into one page."""

from datetime import date
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from flows.report import books, hedges, market, sensitivities
from flows.report.data import ReportData
from flows.report.health import health
from flows.terminal import plural
from storage.errors import Refusal
from storage.store.query import open_database
from storage.store.store import Store

_HISTORY_DATES = 500  # stored dates that the charts over time go back


def render_report(store: Store, day: date, doubts: list[str], synthetic: bool = False) -> bytes:
    """Return the report of one stored date, as a page of HTML in UTF-8 that loads nothing.

    Args:
        store: The results.
        day: The report's date.
        doubts: Sentences for the banner on what the tables cannot say of themselves, such as that they are stale.
        synthetic: Whether the title says that the data is synthetic.

    Raises:
        Refusal: The store does not hold the date, or its files are incomplete.
    """
    earlier = [each for each in sorted(store.days()) if each <= day]
    if day not in earlier:
        raise Refusal(f"{store.location} does not hold {day}. Run that date first, or choose another with --date.")
    with open_database(store, day, day) as today, open_database(store, earlier[-_HISTORY_DATES:][0], day) as history:
        if day not in today.days:
            raise Refusal(f"the files of {day} are incomplete. Run that date again.")
        if gaps := history.left_out:
            doubts = [
                *doubts,
                f"The charts leave out {plural(len(gaps), 'date')} with incomplete files, the first {gaps[0]}.",
            ]
        data = ReportData(day, today, history)
        state = health(data, doubts)
        makers = books.value_and_pnl, sensitivities.sensitivities, sensitivities.value_at_risk
        sections = [make(data, currency) for currency in books.currencies(data) for make in makers]
        sections += [
            market.calibration(data, name) for (name,) in data.rows("select distinct rate_index from curves order by 1")
        ]
    if any(start <= day for name in store.backtests() for start in store.of_backtest(name).days()):
        with open_database(store, last=day, daily=False) as backtests:
            data = ReportData(day, backtests, backtests)
            sections += [
                hedges.backtest(data, name)
                for (name,) in data.history_rows("select distinct backtest from hedge_summary order by 1")
            ]
    environment = Environment(
        loader=PackageLoader("flows.report", ""), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters["shown"] = _shown
    sections = [state.section, *(section for section in sections if section.parts)]
    return (
        environment.get_template("page.html")
        .render(day=day, synthetic=synthetic, state=state, sections=sections, plotly=get_plotlyjs())
        .encode()
    )


def _shown(value: Any, decimals: int) -> str:
    """Return the text of a table's cell. A float that rounds to zero has no minus sign."""
    if isinstance(value, float):
        return f"{round(value, decimals) + 0.0:,.{decimals}f}"
    return f"{value:,}" if isinstance(value, int) else "" if value is None else str(value)
