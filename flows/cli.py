"""The command line. Each command imports its work when it runs, so that help and mistakes are quick."""

import io
import os
import sys
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Annotated, Any

import typer

import riskengine
from flows.runtime.ending import end_on_signals
from flows.runtime.memory import collect_less_often
from flows.runtime.resources import Resources
from flows.terminal import Format, say
from riskengine.errors import EngineError
from storage.changed import HAS_CHANGED
from storage.errors import Refusal

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    epilog="Exit status: 0 done; 1 done, but some date or trade failed; 2 refused, nothing changed.",
)


def _iso_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date. Write it like 2024-03-28.") from None


def _moment(text: str) -> datetime:
    """A time with no zone is in UTC, as the store's are. A date stands for its end."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a time. Write it like 2024-03-28T18:30:00Z.") from None
    if len(text) <= len("2024-03-28"):
        moment = datetime.combine(moment, time.max)
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _day(flag: str, text: str) -> Any:
    return typer.Option(flag, parser=_iso_date, metavar="YYYY-MM-DD", help=text)


DEFAULT_CONFIG = Path("riskengine.toml")
Config = Annotated[Path, typer.Option(metavar="FILE", help="The project file.")]
Store = Annotated[str | None, typer.Option(metavar="PATH_OR_URL", help="The store, in place of the project file's.")]
Workers = Annotated[int | None, typer.Option(min=1, max=1024, metavar="N", help="Local workers. Default: one a core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A running Dask scheduler to use.")]
Direct = Annotated[bool, typer.Option("--direct", help="Run on Dask without Prefect, to save its start-up.")]
Force = Annotated[bool, typer.Option("--force", help="Also run dates that are up to date.")]
Restate = Annotated[
    str | None, typer.Option(metavar="REASON", help="Why stored dates are replaced. A closed date needs it.")
]
Style = Annotated[Format, typer.Option("--format", help="How to print the result.")]
Name = Annotated[Path, typer.Option("--config", metavar="FILE", help="The name of the project file within DIR.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"riskengine {riskengine.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Calibrate, price and store interest-rate books, for one date or many."""


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path("riskengine-demo"),
    config: Name = DEFAULT_CONFIG,
    store: Store = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    direct: Direct = False,
) -> None:
    """Write the example project, run a month of it, backtest a hedge and write the report."""
    from flows.commands import example

    raise typer.Exit(example.demo(folder / config, store, Resources(workers, scheduler, direct)))


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")], config: Name = DEFAULT_CONFIG) -> None:
    """Write an example project with synthetic market data and trades."""
    from flows.commands import example

    example.init(folder / config)


@app.command()
def check(config: Config = DEFAULT_CONFIG) -> None:
    """Read all inputs, compute nothing, and list what was understood and every problem."""
    from flows.commands.check import check as check_project

    raise typer.Exit(check_project(config))


@app.command()
def run(
    day: Annotated[date | None, _day("--date", "Default: the latest date that has curve quotes.")] = None,
    force: Force = False,
    restate: Restate = None,
    book: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep this file as the date's book, in a project that archives.")
    ] = None,
    config: Config = DEFAULT_CONFIG,
    store: Store = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    direct: Direct = False,
) -> None:
    """Run one date."""
    from flows.commands.run import run_dates

    span = (day, day) if day else None
    resources = Resources(workers, scheduler, direct)
    raise typer.Exit(run_dates(config, store, span, force, resources, restate, book, is_backfill=False))


@app.command()
def backfill(
    first: Annotated[date, _day("--from", "The first date.")],
    last: Annotated[date, _day("--to", "The last date.")],
    force: Force = False,
    restate: Restate = None,
    config: Config = DEFAULT_CONFIG,
    store: Store = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    direct: Direct = False,
) -> None:
    """Run every business date in a range that has curve quotes."""
    from flows.commands.run import run_dates

    raise typer.Exit(run_dates(config, store, (first, last), force, Resources(workers, scheduler, direct), restate))


@app.command()
def backtest(
    first: Annotated[date | None, _day("--from", "The first date that a hedge starts on.")] = None,
    last: Annotated[date | None, _day("--to", "The last date that is used.")] = None,
    simulate: Annotated[bool, typer.Option("--simulate", help="Hedge on paths of one date's model.")] = False,
    day: Annotated[date | None, _day("--date", "With --simulate. Default: the latest with curve quotes.")] = None,
    names: Annotated[
        list[str] | None, typer.Option("--name", metavar="NAME", help="Only this backtest. May repeat.")
    ] = None,
    config: Config = DEFAULT_CONFIG,
    store: Store = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    direct: Direct = False,
) -> None:
    """Compare hedges of a sold swaption, on history or on simulated paths."""
    if (first or last) if simulate else (day or not (first and last)):
        raise Refusal("give --from and --to for a backtest on history, or --simulate and --date for one on paths.")
    from flows.commands.backtest import run_backtests

    span = (first, last) if first and last else (day, day) if day else None
    raise typer.Exit(run_backtests(config, store, span, simulate, names or [], Resources(workers, scheduler, direct)))


@app.command()
def schedule(
    config: Config = DEFAULT_CONFIG,
    store: Store = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    direct: Direct = False,
) -> None:
    """Serve the overnight run, and a backfill that can be started from Prefect's UI."""
    if direct:
        raise Refusal("a schedule is kept by Prefect. Leave out --direct, or call `riskengine run --direct` from cron.")
    from flows.commands.schedule import serve_schedule

    raise typer.Exit(serve_schedule(config, store, Resources(workers, scheduler)))


@app.command()
def status(
    first: Annotated[date | None, _day("--from", "The first date to show.")] = None,
    last: Annotated[date | None, _day("--to", "The last date to show.")] = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="Read every file, and check it against its manifest.")
    ] = False,
    style: Style = Format.TABLE,
    config: Config = DEFAULT_CONFIG,
    store: Store = None,
) -> None:
    """Show which dates are done, failed or missing, and which are stale and why."""
    from flows.commands.status import show_status

    raise typer.Exit(show_status(config, store, first, last, style, verify))


@app.command()
def query(
    sql: Annotated[str, typer.Argument(metavar="SQL")],
    first: Annotated[date | None, _day("--from", "The first date to read.")] = None,
    last: Annotated[date | None, _day("--to", "The last date to read.")] = None,
    as_known: Annotated[
        datetime | None,
        typer.Option(parser=_moment, metavar="TIME", help="Read the store as it stood then. Default zone: UTC."),
    ] = None,
    style: Style = Format.TABLE,
    config: Config = DEFAULT_CONFIG,
    store: Store = None,
) -> None:
    """Query the store with DuckDB. Each table is a view."""
    from flows.commands.query import show_query

    show_query(config, store, sql, style, first, last, as_known)


@app.command()
def history(
    day: Annotated[date | None, _day("--date", "Default: every date that has been restated.")] = None,
    style: Style = Format.TABLE,
    config: Config = DEFAULT_CONFIG,
    store: Store = None,
) -> None:
    """Show each version of a date, why it was replaced and what that changed."""
    from flows.commands.history import show_history

    show_history(config, store, day, style)


@app.command()
def close(
    last: Annotated[date, _day("--to", "The last date to sign off.")],
    config: Config = DEFAULT_CONFIG,
    store: Store = None,
) -> None:
    """Sign off the stored dates up to one. Replacing any of them then needs --restate."""
    from flows.commands.history import close_dates

    close_dates(config, store, last)


@app.command()
def report(
    day: Annotated[date | None, _day("--date", "Default: the latest stored date.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: report-DATE.html by the project file.")
    ] = None,
    config: Config = DEFAULT_CONFIG,
    store: Store = None,
) -> None:
    """Write one date's report, as an HTML file that works offline."""
    from flows.commands.report import write_report

    write_report(config, store, day, out)


@app.command()
def migrate(config: Config = DEFAULT_CONFIG, store: Store = None) -> None:
    """Bring a store to the current format, without running anything."""
    from flows.commands.migrate import migrate_store

    migrate_store(config, store)


def main() -> None:
    """Runs the command line, and exits with the command's status."""
    end_on_signals()
    collect_less_often()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # this process only coordinates
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a trade's name may be outside the terminal's encoding
    try:
        app()
    except EngineError as error:
        say(
            "\n".join(f"error: {line}" for line in str(error).split("\n"))
            if isinstance(error, Refusal)
            else f"error: {error}"
        )
        sys.exit(1 if HAS_CHANGED.is_set() else 2)
    except BrokenPipeError:  # whoever read the results has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        say(f"error: {error}. Check the disk or the connection, and run again.")
        sys.exit(1)
