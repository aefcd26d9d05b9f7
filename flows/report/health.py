"""The report's banner and first section, which say whether the run can be trusted."""

import json
from typing import NamedTuple

from flows.report.data import ReportData
from flows.report.parts import ReportSection, Table
from flows.terminal import plural

_PROBLEMS_SHOWN = 12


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
    problems = data.rows(f"""
        select severity, scope, subject, message from problems
        order by severity, scope = 'quote', scope, subject, message limit {limit}
    """)
    if problems:
        more = errors + warnings - len(problems)
        note = f"The table problems has {more:,} more." if more else ""
        section.parts.append(Table("Problems", ("Severity", "Scope", "Subject", "Message"), problems, note, wide=True))
    headline = f"{plural(trades, 'trade')} valued, {plural(errors, 'error')}, {plural(warnings, 'warning')}."
    headline += " The totals below leave out whatever failed." * bool(errors)
    return Health(
        "error" if errors or doubts else "warning" if warnings else "good", " ".join([headline, *doubts]), section
    )
