"""How a date's stages depend on each other. They run on workers, and touch no file."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

from flows.daily.calibrating import calibrate_index, output_of
from flows.daily.finishing import FinishedDay, finish_day
from flows.daily.inputs import DayInputs, SharedBook
from flows.daily.valuing import value_chunks

# Runs a stage on arguments that may be earlier stages' results: at once, or as a task on the cluster.
Submit = Callable[..., Any]


def day_graph(submit: Submit, inputs: DayInputs, book: Any, run_id: str, width: int = 1) -> Any:
    """Each index's chunks go to `width` tasks at most. That changes no result, since the chunks stay as they are."""
    outputs = []
    for index in inputs.indices:
        calibrated = submit(calibrate_index, index, inputs.settings)
        count = min(width, len(index.chunks))
        outputs.append(submit(output_of, calibrated))
        for first, end in pairwise(len(index.chunks) * task // max(count, 1) for task in range(count + 1)):
            outputs.append(submit(value_chunks, calibrated, book, index.chunks[first:end], index.previous_day))
    return submit(finish_day, replace(inputs, indices=[]), run_id, *outputs)


def whole_day(inputs: DayInputs, book: SharedBook, run_id: str) -> FinishedDay:
    """The same graph within one task, which saves moving a market between workers."""
    return day_graph(lambda stage, *arguments: stage(*arguments), inputs, book, run_id)
