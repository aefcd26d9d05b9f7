"""`init` and `demo`."""

import shlex
from pathlib import Path

from flows.commands.common import Resources
from flows.terminal import Format, report, say
from storage.example.project import DEMO_DAYS, is_example, write_example

_BOOK_VALUES = f"""
    select book, currency, count(*) as trades, sum(npv) as npv from prices
    where date = '{DEMO_DAYS[1]}' group by all order by all
"""


def init(file: Path) -> None:
    write_example(file)
    report(f"Wrote {file}, with synthetic market data and trades.")
    say(f"Next: riskengine run --config {shlex.quote(str(file))}")


def demo(config: Path, location: str | None, resources: Resources) -> int:
    """A folder that already holds the example is used as it is."""
    from flows.commands.query import show_query  # late, so that `init` does not load Dask
    from flows.commands.run import run_dates

    if not is_example(config):
        write_example(config)
    say(f"Running {config} on synthetic data from {DEMO_DAYS[0]} to {DEMO_DAYS[1]}.")
    status = run_dates(config, location, DEMO_DAYS, False, resources)
    report(f"\nThe synthetic book on {DEMO_DAYS[1]}:")
    show_query(config, location, _BOOK_VALUES, Format.TABLE)
    options = shlex.join(["--store", location] if location else ["--config", str(config)])
    say(f'\nNext: riskengine query {options} "select * from prices limit 20"')
    return status
