"""How a run went, in words."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date

from flows.backfill import DayOutcome
from flows.status import DayStatus
from flows.terminal import plural
from riskengine.errors import Problem
from storage.store.store import Store

_ERRORS_SHOWN = 10
_SHOWN = 5


@dataclass(frozen=True, slots=True)
class Summary:
    """How a run went.

    Attributes:
        outcomes: Those of the dates that it computed.
        current: The dates that were up to date already.
        closed: The dates that it would have replaced, were they not closed.
        breaks: By date, the warnings of the reconciliation.
        failures: Why some of the tables that look across dates could not be worked out.
        other_warnings: The number of warnings that were printed, and are not stored.
    """

    outcomes: list[DayOutcome]
    current: list[DayStatus]
    seconds: float
    closed: list[date]
    breaks: dict[date, list[Problem]]
    failures: list[str]
    other_warnings: int = 0

    @property
    def errors(self) -> int:
        """The number of errors on the dates that were computed."""
        return sum(outcome.error_count for outcome in self.outcomes) + len(self.failures)

    @property
    def still_failed(self) -> list[date]:
        """The dates that were not run again, and have errors from before."""
        return [status.day for status in self.current if status.state == "failed"]

    @property
    def warnings(self) -> int:
        """The number of warnings on the dates that were computed or reconciled."""
        return sum(outcome.warning_count for outcome in self.outcomes) + sum(map(len, self.breaks.values()))

    def restatements(self) -> list[str]:
        """Lines on the dates that were replaced, with those whose values changed most."""
        restated = sorted((each for each in self.outcomes if each.reason), key=lambda each: -each.largest_change)
        if not restated:
            return []
        return [
            f"{plural(len(restated), 'date')} restated. `riskengine history` lists every version.",
            *(f"  {each.day}, because {each.reason}. {each.changes}" for each in restated[:_SHOWN]),
        ]

    def break_warnings(self) -> list[str]:
        """The first few warnings of the reconciliation."""
        return [f"{each.subject} on {day}: {each.message}" for day, own in self.breaks.items() for each in own][:_SHOWN]

    def closed_dates(self) -> list[str]:
        """A line on the dates that were left as they are because they are closed, if there are any."""
        return [closed_message(self.closed)] if self.closed else []

    def headline(self, store: Store) -> str:
        """The run in one line."""
        stored = sum(outcome.stored for outcome in self.outcomes)
        lost = f", {len(self.outcomes) - stored} not stored" if stored < len(self.outcomes) else ""
        return (
            f"{plural(stored, 'date')} stored in {store.location}, {len(self.current)} up to date{lost}; "
            f"{plural(self.errors, 'error')}, {plural(self.warnings + self.other_warnings, 'warning')}; "
            f"{self.seconds:.1f} s."
        )

    def complaints(self) -> list[str]:
        """The errors to show, each once however many dates it recurs on."""
        days: dict[tuple[str, str], list[date]] = defaultdict(list)
        for outcome in self.outcomes:
            for problem in outcome.errors:
                days[problem.subject, problem.message].append(outcome.day)
        lines = []
        for (subject, message), when in list(days.items())[:_ERRORS_SHOWN]:
            more = f" and {plural(len(when) - 1, 'later date')}" if len(when) > 1 else ""
            lines.append(f"{subject} on {when[0]}{more}: {message}")
        if failed := self.still_failed:
            lines.append(
                f"{plural(len(failed), 'date')} with unchanged inputs had errors before, the first {failed[0]}."
            )
        return lines + self.failures[:_ERRORS_SHOWN]


def closed_message(days: list[date]) -> str:
    """What to tell a user who would have replaced these closed dates."""
    more = f", like {plural(len(days) - 1, 'more date')}" if len(days) > 1 else ""
    return f'{days[0]} is closed{more}. To replace what is stored, give --restate "the reason".'
