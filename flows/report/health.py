"""The report's banner and first section, which say whether the run can be trusted."""

import json
from typing import NamedTuple

from flows.report.data import ReportData
from flows.report.parts import ReportSection, Table
from flows.terminal import plural
from riskengine.pricing.reach import BEYOND

_PROBLEMS_SHOWN = 12
_TRADES_SHOWN = 10
_IS_BEYOND = "(severity = 'warning' and scope = 'trade' and contains(message, $words))"


class Health(NamedTuple):
    """The verdict on one date's run.

    Attributes:
        status: "good", "warning" or "error", which colours the banner.
        headline: The banner's text.
        section: When the results were computed, and the first of their problems.
    """

    status: str
    headline: str
    section: ReportSection


def health(data: ReportData, doubts: list[str]) -> Health:
    """Return the verdict on the report's date.

    Args:
        data: The stored rows.
        doubts: Sentences on what is known against the date from outside its own tables, such as that it is stale. Any
            of them makes the status "error".
    """
    counts = dict[str, int](data.rows("select severity, count(*) from problems group by 1"))
    errors = counts.get("error", 0)
    warnings = counts.get("warning", 0)
    ((version, finished, timings),) = data.rows("select version, finished_at, timings from runs")
    ((trades,),) = data.rows("select count(*) from prices")
    seconds = sum(json.loads(timings).values())
    lineage = f"Computed in {seconds:.1f} s by riskengine {version}, and stored at {finished:%Y-%m-%d %H:%M} UTC."
    section = ReportSection("Health", notes=[lineage])
    limit = _PROBLEMS_SHOWN + min(errors, 3 * _PROBLEMS_SHOWN)
    problems = data.rows(
        f"""select severity, scope, subject, message from problems where not {_IS_BEYOND}
        order by severity, scope = 'quote', scope, subject, message limit {limit}""",
        words=BEYOND,
    )
    beyond, tables = _beyond_quotes(data)
    if problems:
        more = errors + warnings - beyond - len(problems)
        note = f"The table problems has {more:,} more." if more else ""
        section.parts.append(Table("Problems", ("Severity", "Scope", "Subject", "Message"), problems, note, wide=True))
    section.parts += tables
    headline = f"{plural(trades, 'trade')} valued, {plural(errors, 'error')}, {plural(warnings, 'warning')}."
    headline += f" Quotes are extrapolated for {plural(beyond, 'trade')}." * bool(beyond)
    headline += " The totals below leave out whatever failed." * bool(errors)
    return Health(
        "error" if errors or doubts else "warning" if warnings else "good", " ".join([headline, *doubts]), section
    )


def _beyond_quotes(data: ReportData) -> tuple[int, list[Table]]:
    """Return how many trades reach beyond the quotes, and if any do, a table of those with the largest values.

    They are kept apart from the other problems, so that neither kind crowds out the other.
    """
    rows = data.rows(
        f"""select count(*) over (), subject, book, currency, npv, message
        from problems left join prices on trade_id = subject where {_IS_BEYOND}
        order by abs(npv) desc nulls last, subject limit {_TRADES_SHOWN}""",
        words=BEYOND,
    )
    if not rows:
        return 0, []
    count = rows[0][0]
    note = f"The table problems has {count - len(rows):,} more." if count > len(rows) else ""
    header = "Trade", "Book", "Currency", "Value", "Message"
    return count, [Table("Trades beyond the quotes", header, [row[1:] for row in rows], note, wide=True)]
