"""The released manual's examples still run, and give the released values. See tests/promised/README.md."""

import json
import tomllib
from datetime import date
from pathlib import Path

import pytest

from storage.errors import Faults
from storage.inputs.market import read_source
from storage.project import Project, load_project
from tests.support import released
from tests.support.manual import ROOT
from tests.support.projects import PNL_GAPS, database, read_trades
from tests.support.released import fenced_blocks, follow

MANUAL = Path(__file__).with_name("promised") / "manual-0.1.0"
VALUES = json.loads((MANUAL / "values.json").read_text())
UNMATCHED_CAPS = '\n[caps]\ncalibration = "atm"'  # the setting that docs/operations.md gives for the released values
FRAGMENTS = {
    f"{page.stem}-{number}": body
    for page in sorted(MANUAL.glob("*.txt"))
    for number, (language, file, body) in enumerate(fenced_blocks(page))
    if language == "toml" and not file
}


def is_current(page):
    """Whether the present page has the same examples, so that its own test runs them."""
    file = ROOT / "README.md" if page == "README" else ROOT / "docs" / f"{page}.md"
    blocks = fenced_blocks(file) if file.is_file() else []
    runnable = [
        (language, name, body)
        for language, name, body in blocks
        if name or language in ("python", "toml") or (language == "sh" and body.startswith("riskengine "))
    ]
    return runnable == fenced_blocks(MANUAL / f"{page}.txt")


def assert_released_values(page, found):
    """To a cent or a part in 1e8. The model `formula` rests on the LMM's numerical fit, and gets a part in 1e5."""
    expected = {
        name: pytest.approx(value, rel=1e-5, abs=1.0)
        if name.endswith(" formula")
        else pytest.approx(value, rel=1e-8, abs=0.01)
        for name, value in VALUES[page].items()
    }
    assert {name: found.get(name) for name in expected} == expected


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """The README's project, with at least its last date stored."""
    folder = tmp_path_factory.mktemp("readme")
    if is_current("README"):
        released.run_last_date_of_readme(folder)
    else:
        printed, _ = follow(MANUAL / "README.txt", folder)
        assert "2025-06-30  exotics" in printed
        assert list(folder.glob("desk/*.html"))
    return folder / "desk"


def test_the_readmes_first_project(desk):
    assert_released_values("README", released.stored_values(desk / "store"))


def test_the_recipes_for_reading_tables(desk, monkeypatch):
    monkeypatch.chdir(desk)
    _, names = follow(MANUAL / "tables.txt", desk)
    totals = [names[frame]["npv"].sum() for frame in ("prices", "by_duckdb", "by_polars", "by_pandas")]
    assert totals[0] and totals == pytest.approx([totals[0]] * 4)


def test_getting_started(tmp_path):
    printed, names = follow(MANUAL / "getting-started.txt", tmp_path)
    assert "2025-03-04  A1" in printed
    assert names["valuation"].prices["bermudan"].npv > names["valuation"].prices["swaption"].npv > 0
    assert_released_values("getting-started", released.getting_started_values(tmp_path, names))


def test_every_layout_is_read(tmp_path):
    follow(MANUAL / "inputs.txt", tmp_path)
    entries = [body for language, _, body in fenced_blocks(MANUAL / "inputs.txt") if language == "toml"]
    (tmp_path / "riskengine.toml").write_text("\n".join(['trades = "none"', *entries]))
    project = load_project(tmp_path / "riskengine.toml")
    faults = Faults()
    assert [len(read_source(project, source, faults)[0].values) for source in project.market] == [3, 1, 2, 4, 8, 3, 1]


def test_risk(tmp_path):
    _, names = follow(MANUAL / "risk.txt", tmp_path)
    assert names["pnl"]["shapley"]["rates"] == pytest.approx(5 * sum(names["risk"].delta.values()), rel=0.05)
    assert_released_values("risk", released.risk_values(names))


def test_every_product(tmp_path):
    prices_only = is_current("products")
    released.run_products(MANUAL, tmp_path, UNMATCHED_CAPS + (released.PRICES_ONLY if prices_only else ""))
    assert_released_values("products", released.stored_values(tmp_path / "store"))
    sql = database(tmp_path / "store")
    products = {line.split(",")[1] for line in (tmp_path / "book.csv").read_text().splitlines()[1:]}
    for table in ("prices",) if prices_only else ("prices", "sensitivities", "pnl"):
        dates = sql(f"select product, count(distinct date) from {table} where date > '2024-08-05' group by 1")
        assert dict(dates) == dict.fromkeys(products, 5)
    assert prices_only or max(gap for _, gap in sql(PNL_GAPS)) < 1e-6
    paying = {"swap", "arrears_swap", "arrears_cap", "cms_swap", "range_accrual", "sticky_cap"}
    assert {product for (product,) in sql("select product from cashflows")} == paying
    assert sql("select distinct product from prices where upper_bound >= npv") == [("bermudan",)]


def test_special_terms_are_read(tmp_path):
    follow(MANUAL / "products.txt", tmp_path)
    (tmp_path / "riskengine.toml").write_text('trades = "book.csv"\n[[market]]\npath = "quotes.csv"')
    trades = {c.trade.trade_id: c.trade for c in read_trades(load_project(tmp_path / "riskengine.toml")).contracts}
    assert trades["1"].amortisation == ((date(2027, 8, 9), 8e6), (date(2030, 8, 7), 5e6))
    assert (trades["10"].spread, trades["10"].gearing, trades["10"].lower, trades["10"].upper) == (0.01, 1, 0.02, 0.04)
    assert trades["13"].mortality == ((55, 1000), (70, 850), (90, 250))


@pytest.mark.parametrize("name", FRAGMENTS)
def test_fragments_of_project_files_are_valid(name):
    assert Project.model_validate(
        {"trades": "book.csv", "market": [{"path": "a.csv"}]} | tomllib.loads(FRAGMENTS[name])
    )
