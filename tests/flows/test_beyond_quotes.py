"""Trades that reach beyond the quotes, in `check`, in a run and in the report."""

import pytest

from flows.check_reach import reach_problems
from flows.daily.fingerprint import changes
from tests.support.projects import DAYS, computed

FAR = "FAR,rates,swap,USD-SOFR,long,payer,10m,2024-06-13,,,40Y,3.9%,,"
STRICT = '[pricing]\nbeyond_quotes = "error"'


def test_a_warning_is_in_check_in_problems_and_in_the_report(project):
    project.append("book.csv", FAR)
    project.append("book.csv", "<b>,options,swaption,USD-SOFR,long,payer,1m,2024-06-13,12Y,,5Y,4%,,")
    words = "the last quote, USD-SOFR/swap/30Y, ends on 2054-07-01: the forward rate there"
    checked = project.run("check")
    assert checked.returncode == 0
    assert f"warning: FAR: book.csv row 7: on {DAYS[-1]} it reaches beyond the quotes" in checked.stdout
    assert words in checked.stdout and "0 errors, 2 warnings." in checked.stdout
    assert project.run("run", "--direct").returncode == 0
    problems = project.table("problems").query("scope == 'trade'").set_index("subject")
    assert sorted(problems.index) == ["<b>", "FAR"] and set(problems.severity) == {"warning"}
    assert words in problems.message["FAR"]
    assert "FAR" in project.table("prices").trade_id.tolist()
    assert project.run("report", "--out", "report.html").returncode == 0
    page = project.read("report.html")
    assert "Quotes are extrapolated for 2 trades." in page and "Trades beyond the quotes" in page
    assert page.count(words) == 1 and "<td><b>" not in page and "&lt;b&gt;" in page


def test_the_setting_fails_those_trades_as_any_other_failure_does(project):
    project.append("book.csv", FAR)
    project.append("riskengine.toml", "[var]\nwindow = 2\n[[stress]]\nname = 'up'\nmoves = [{of = 'rates', bp = 300}]")
    lenient = project.plan()
    project.append("riskengine.toml", STRICT)
    plan = project.plan()
    assert changes(lenient.dependencies(DAYS[2]), plan.dependencies(DAYS[2])) == [
        'the setting pricing.beyond_quotes went from its default to "error"'
    ]
    before = computed(lenient, DAYS[2])
    tables = computed(plan, DAYS[2])
    (error,) = tables["problems"].query("severity == 'error'").itertuples()
    assert error.subject == "FAR" and "USD-SOFR/swap/30Y" in error.message and "carried on" not in error.message
    for name in (
        "prices",
        "sensitivities",
        "pnl",
        "stress",
    ):  # the stress takes the other options far from their smiles
        assert "FAR" in before[name].trade_id.tolist()
        others = before[name].query("trade_id != 'FAR'")
        assert tables[name].trade_id.tolist() == others.trade_id.tolist()
        assert tables[name].select_dtypes("float").to_numpy() == pytest.approx(
            others.select_dtypes("float").to_numpy(), nan_ok=True
        )
    assert "FAR" in tables["trades"].trade_id.tolist()
    assert set(tables["var"].book) == {"exotics", "options"}
    checked = project.run("check")
    assert checked.returncode == 1 and "error: FAR: book.csv row 7" in checked.stdout


def test_check_finds_an_earlier_date_with_a_shorter_curve(project):
    project.append("book.csv", FAR.replace("40Y", "25Y"))
    project.append("riskengine.toml", STRICT)
    assert not list(reach_problems(project.plan()))
    project.set_last_cell("swaps.csv", str(DAYS[2]), "")  # the 30Y swap
    (problem,) = reach_problems(project.plan())
    assert (problem.severity, problem.subject) == ("warning", "FAR")
    assert f"on {DAYS[2]}" in problem.message and "USD-SOFR/swap/20Y" in problem.message


def test_check_does_not_claim_to_know_a_past_exercise(project):
    project.append("book.csv", "PAST,options,swaption,USD-SOFR,long,payer,1m,2024-06-13,2024-06-18,,40Y,9%,,")
    project.append("riskengine.toml", STRICT)
    (problem,) = reach_problems(project.plan())
    assert problem.severity == "warning" and "unless a past exercise date has ended it" in problem.message


def test_check_counts_the_many_trades_beyond_one_quote(project):
    project.append("book.csv", "\n".join(FAR.replace("FAR", f"F{number:02}") for number in range(100)))
    *named, rest = reach_problems(project.plan())
    assert [problem.subject for problem in named] == ["F00", "F01", "F02", "F03", "F04"]
    assert rest.subject == "USD-SOFR/swap/30Y" and rest.message.startswith("95 more trades reach beyond it: F05, F06")
