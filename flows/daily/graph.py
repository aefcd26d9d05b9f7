"""How a date's tasks depend on each other. They run on workers, and touch no file."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

from flows.daily.calibrating import calibrate_group, output_of
from flows.daily.finishing import FinishedDay, finish_day
from flows.daily.inputs import DayInputs, SharedBook
from flows.daily.valuing import value_chunks

# Runs a function on arguments that may be earlier tasks' results: at once, or as a task on the cluster.
Submit = Callable[..., Any]


def day_graph(submit: Submit, inputs: DayInputs, book: Any, run_id: str, width: int = 1) -> Any:
    """Submits a date's tasks, and returns the last one, which gives a `FinishedDay`.

    Each group's chunks go to `width` tasks at most. That changes no result, since the chunks stay as they are.
    """
    outputs = []
    for group in inputs.groups:
        calibrated = submit(calibrate_group, group, inputs.settings)
        count = min(width, len(group.chunks))
        outputs.append(submit(output_of, calibrated))
        for first, end in pairwise(len(group.chunks) * task // max(count, 1) for task in range(count + 1)):
            outputs.append(submit(value_chunks, calibrated, book, group.chunks[first:end]))
    return submit(finish_day, replace(inputs, groups=[]), run_id, *outputs)


def whole_day(inputs: DayInputs, book: SharedBook, run_id: str) -> FinishedDay:
    """Runs all of a date's tasks within one, which saves moving a market between workers."""
    return day_graph(lambda task, *arguments: task(*arguments), inputs, book, run_id)
