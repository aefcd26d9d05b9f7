"""A date's last stage: gather its rows, and encode them as files."""

import json
from dataclasses import astuple, dataclass, fields
from datetime import UTC, datetime

import riskengine
from flows.daily.inputs import DayInputs, digest
from flows.daily.output import Output
from flows.daily.value_at_risk import add_value_at_risk
from riskengine.errors import Problem
from storage.store.schema import DAILY_TABLES, encode
from storage.store.store import Manifest


@dataclass(frozen=True, slots=True)
class FinishedDay:
    """Ready to commit. `errors` holds the first few of them, for the run's summary."""

    files: dict[str, bytes]
    manifest: Manifest
    errors: list[Problem]


def finish_day(inputs: DayInputs, run_id: str, *outputs: Output) -> FinishedDay:
    output = Output.merged([Output(problems=inputs.problems), *outputs])
    fingerprint = digest(inputs.hashes)
    if inputs.settings.var:
        add_value_at_risk(output, inputs.settings.var, inputs.unvalued)
    problems = [astuple(problem) for problem in output.problems]
    output.add("problems", len(problems), {f.name: [row[i] for row in problems] for i, f in enumerate(fields(Problem))})
    lineage = {
        "version": riskengine.__version__,
        "fingerprint": fingerprint,
        "settings": inputs.settings.model_dump_json(),
        "input_hashes": json.dumps(inputs.hashes),
        "timings": json.dumps({stage: round(seconds, 4) for stage, seconds in output.seconds.items()}),
        "finished_at": datetime.now(UTC).replace(tzinfo=None),
    }
    output.add("runs", 1, lineage)
    errors = [problem for problem in output.problems if problem.severity == "error"]
    manifest = Manifest(
        run_id=run_id, fingerprint=fingerprint, errors=len(errors), warnings=len(problems) - len(errors)
    )
    return FinishedDay(
        {table: encode(table, output.tables[table], inputs.day, run_id) for table in DAILY_TABLES},
        manifest,
        errors[:20],
    )
