"""Whether the run can be trusted."""

import json
from typing import NamedTuple

from flows.report.data import ReportData
from flows.report.parts import ReportSection, Table
from flows.terminal import plural

_SHOWN = 12


class Health(NamedTuple):
    """`level` is "good", "warning" or "error"."""

    level: str
    headline: str
    section: ReportSection


def health(source: ReportData, doubts: list[str]) -> Health:
    """`doubts` are what is known against the date from outside its own tables."""
    counts = dict[str, int](source.rows("select severity, count(*) from problems group by 1"))
    errors = counts.get("error", 0)
    warnings = counts.get("warning", 0)
    ((version, finished, timings),) = source.rows("select version, finished_at, timings from runs")
    ((trades,),) = source.rows("select count(*) from prices")
    seconds = sum(json.loads(timings).values())
    lineage = f"Computed in {seconds:.1f} s by riskengine {version}, and stored at {finished:%Y-%m-%d %H:%M} UTC."
    section = ReportSection("Health", notes=[lineage])
    problems = source.rows(f"""
        select severity, scope, subject, message from problems
        order by severity, scope = 'quote', scope, subject, message limit {_SHOWN + min(errors, 3 * _SHOWN)}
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
