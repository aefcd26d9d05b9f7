"""A date's last task: gather its rows, and encode them as files."""

import json
from dataclasses import dataclass, fields
from datetime import UTC, datetime

import riskengine
from flows.daily.fingerprint import fingerprint
from flows.daily.inputs import DayInputs
from flows.daily.output import Output
from flows.daily.stages import stages_named
from flows.daily.work import DayWork
from riskengine.errors import Problem
from storage.store.manifest import Manifest
from storage.store.schema import DAILY_TABLES, encode

_ERRORS_KEPT = 20


@dataclass(frozen=True, slots=True)
class FinishedDay:
    """A date that is ready to commit: each table's Parquet file, the manifest, and the first few errors."""

    files: dict[str, bytes]
    manifest: Manifest
    errors: list[Problem]


def finish_day(inputs: DayInputs, run_id: str, *outputs: Output) -> FinishedDay:
    """Merges the outputs of a date's tasks, runs the stages on the whole date, and adds its problems and lineage."""
    output = Output.merged([Output(problems=inputs.problems), *outputs])
    stages = stages_named(inputs.stages)
    for stage in stages:
        if stage.on_date:
            with output.writing(stage.name, stage.tables):
                stage.on_date(DayWork(inputs, output))
    problems = output.problems
    columns = {field.name: [getattr(problem, field.name) for problem in problems] for field in fields(Problem)}
    output.add("problems", len(problems), columns)
    errors = [problem for problem in problems if problem.severity == "error"]
    manifest = Manifest(
        run_id=run_id,
        fingerprint=fingerprint(inputs.dependencies),
        dependencies=inputs.dependencies,
        errors=len(errors),
        warnings=len(problems) - len(errors),
    )
    lineage = {
        "version": riskengine.__version__,
        "fingerprint": manifest.fingerprint,
        "settings": inputs.settings.model_dump_json(),
        "input_hashes": json.dumps(inputs.dependencies),
        "timings": json.dumps({stage: round(seconds, 4) for stage, seconds in output.seconds.items()}),
        "finished_at": datetime.now(UTC).replace(tzinfo=None),
    }
    output.add("runs", 1, lineage)
    tables = dict.fromkeys([*DAILY_TABLES, *(table for stage in stages for table in stage.tables)])
    files = {table: encode(table, output.tables[table], inputs.day, run_id) for table in tables}
    return FinishedDay(files, manifest, errors[:_ERRORS_KEPT])
