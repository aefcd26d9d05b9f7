"""The `init` and `demo` commands, which write and run the example project."""

import shlex
from contextlib import nullcontext
from pathlib import Path

from flows.runtime.orchestration import prefect_session
from flows.runtime.resources import Resources
from flows.terminal import Format, report, say
from storage.example.project import DEMO_BACKTEST_DAYS, DEMO_DAYS, is_example, write_example

_BOOK_VALUES = f"""
    select book, currency, count(*) as trades, sum(npv) as npv from prices
    where date = '{DEMO_DAYS[1]}' group by all order by all
"""


def init(file: Path) -> None:
    """Write the example project with `file` as its project file. Raises `Refusal` rather than overwrite anything."""
    write_example(file)
    report(f"Wrote {file}, with synthetic market data and trades.")
    say(f"Next: riskengine run --config {shlex.quote(str(file))}")


def demo(config: Path, location: str | None, resources: Resources) -> int:
    """Write the example project, run a month of it and its backtest, and write the report beside it.

    Args:
        config: The project file. If it is already the example's, the project is used as it is.
        location: The store, or None for the project's own.
        resources: Where to compute.

    Returns:
        The exit status: the worse of the run's and the backtest's.
    """
    # Imported here, so that `init` does not load Dask.
    from flows.commands.backtest import run_backtests
    from flows.commands.query import show_query
    from flows.commands.report import write_report
    from flows.commands.run import run_dates

    if not is_example(config):
        write_example(config)
    say(f"Running {config} on synthetic data from {DEMO_DAYS[0]} to {DEMO_DAYS[1]}.")
    with nullcontext() if resources.direct else prefect_session():
        status = run_dates(config, location, DEMO_DAYS, False, resources)
        report(f"\nThe synthetic book on {DEMO_DAYS[1]}:")
        show_query(config, location, _BOOK_VALUES, Format.TABLE)
        status = max(status, run_backtests(config, location, DEMO_BACKTEST_DAYS, False, [], resources))
    options = shlex.join(["--store", location] if location else ["--config", str(config)])
    say(f'\nNext: riskengine query {options} "select * from prices limit 20"')
    report("\nOpen the report in a browser:")
    write_report(config, location, None, config.parent / "report.html")
    return status
