"""A flagged quote in a project: what is used, what is stored, what the warning says and which dates depend on it."""

import re
import shutil
from datetime import date

import pandas as pd
import pytest

from flows.daily.fingerprint import changes
from storage.errors import Refusal
from tests.support.markets import business_days
from tests.support.projects import BOOK, DAYS, SmallProject, computed

BEFORE, BAD, AFTER = DAYS[-3:]
MONEY = "USD-SOFR/swaption_normal/2Y/10Y/ATM"
ACCEPT = f'[[screen.accept]]\nquotes = ["{MONEY}"]\ndates = [{BAD}]'


def set_quote(project, day, place, value):
    project.set_last_cell("vols.csv", f"{day},{place},", value)


@pytest.fixture
def flagged(project):
    """The project with a swap and a European, whose quote at the money is corrupt on one date."""
    project.drop("book.csv", lambda line: not line.startswith(("trade_id", "007", "LONG")))
    set_quote(project, BAD, "2Y,10Y,ATM", 150)
    return project


def quote(tables, quote_id=MONEY):
    return tables["quotes"].set_index("quote_id").loc[quote_id]


def npv(tables):
    return tables["prices"].set_index("trade_id").npv["LONG"]


def stale(before, after):
    return [day for day in before.days if before.fingerprint(day) != after.fingerprint(day)]


def test_every_result_is_that_of_a_project_that_quotes_the_stand_in(flagged):
    flagged.append("book.csv", BOOK.splitlines()[-1].replace("2023-06-20,2024-06-20", "2024-06-03,2026-06-22"))
    flagged.append(
        "riskengine.toml", '[var]\nwindow = 4\n[[stress]]\nname = "up"\nmoves = [{of = "atm_vol", factor = 2}]'
    )
    set_quote(flagged, BAD, "2Y,10Y,ATM-25", 20)
    results = {day: computed(flagged.plan(), day) for day in (BAD, AFTER)}
    for strike in ("ATM", "ATM-25"):
        used = quote(results[BAD], MONEY.replace("ATM", strike)).used_value
        set_quote(flagged, BAD, f"2Y,10Y,{strike}", repr(float(1e4 * used)))
    for day, tables in results.items():
        expected = computed(flagged.plan(), day)
        assert not expected["quotes"].flagged.any()
        assert MONEY in set(tables["sensitivities"].quote_id)
        assert set(tables["pnl"].method) == {"waterfall", "bump_reset", "shapley", "taylor"}
        for table in ("parameters", "prices", "sensitivities", "pnl", "var", "stress"):
            assert len(tables[table])
            pd.testing.assert_frame_equal(tables[table], expected[table], rtol=1e-5, atol=1e-3)


def test_the_table_and_the_warning_say_what_was_used_and_which_book_it_moves(flagged, tmp_path):
    tables = computed(flagged.plan(), BAD)
    sound = quote(computed(SmallProject(tmp_path / "sound").plan(), BAD)).value
    row = quote(tables)
    assert (row.value, row.flagged, row.treatment, row.last_good_on) == (pytest.approx(0.015), True, "stand_in", BEFORE)
    assert row.used_value == pytest.approx(sound, rel=1e-4)
    others = tables["quotes"][~tables["quotes"].flagged]
    assert len(others) == len(tables["quotes"]) - 1
    assert (others.used_value == others.value).all()
    assert others[["treatment", "last_good_on"]].isna().all(axis=None)
    (problem,) = tables["problems"].query("scope == 'quote'").itertuples()
    assert problem.subject == MONEY
    assert f"A stand-in of {1e4 * sound:.1f} bp is used: its value of {BEFORE}" in problem.message

    flagged.append("riskengine.toml", ACCEPT)
    accepted = computed(flagged.plan(), BAD)
    row = quote(accepted)
    assert (row.used_value, row.flagged, row.treatment) == (row.value, True, "accepted")
    assert "quote" not in set(accepted["problems"].scope)
    assert npv(accepted) < 1.5 * npv(tables) < 0
    assert f"as given would move the book options by {npv(accepted) - npv(tables):+,.0f} USD. " in problem.message


@pytest.mark.parametrize(
    ("drop", "treatment", "words"),
    [("true", "dropped", "is left out of the fits"), ("false", "repriced", "The cube uses it as given")],
)
def test_drop_flagged_atm_keeps_its_meaning(flagged, drop, treatment, words):
    with_stand_in = npv(computed(flagged.plan(), BAD))
    flagged.append("riskengine.toml", f"[screen]\ndrop_flagged_atm = {drop}")
    tables = computed(flagged.plan(), BAD)
    (message,) = tables["problems"].query("scope == 'quote'").message
    assert words in message
    assert quote(tables).treatment == treatment
    assert pd.isna(quote(tables).used_value) == (drop == "true")
    if drop == "true":  # the wings, which are exact, give the level
        assert npv(tables) == pytest.approx(with_stand_in, rel=1e-3)
    else:
        assert npv(tables) < 1.5 * with_stand_in
        change = re.search(r"Leaving it out would move the book options by (\S+) USD", message)[1]
        assert float(change.replace(",", "")) == pytest.approx(with_stand_in - npv(tables), rel=1e-2)


def test_the_three_choices_of_drop_flagged_atm_have_three_fingerprints(project):
    unset = project.plan().dependencies(BAD)
    project.append("riskengine.toml", "[screen]\ndrop_flagged_atm = false")
    false = project.plan().dependencies(BAD)
    project.replace("riskengine.toml", "= false", "= true")
    true = project.plan().dependencies(BAD)
    assert changes(unset, false) == ["the setting screen.drop_flagged_atm went from its default to false"]
    assert changes(unset, true) == ["the setting screen.drop_flagged_atm went from its default to true"]
    assert changes(false, true) == ["the setting screen.drop_flagged_atm went from false to true"]


def test_quotes_of_one_cause_share_a_warning(flagged):
    flagged.drop("book.csv", lambda line: line.startswith("LONG"))
    for place in ("5Y,1Y,ATM+25", "10Y,5Y,ATM-50"):
        set_quote(flagged, BAD, place, 130)
    (problem,) = computed(flagged.plan(), BAD)["problems"].query("scope == 'quote'").itertuples()
    assert problem.subject == MONEY
    assert "2 more quotes with the same cause. Using them as given would move no book." in problem.message


def test_a_date_depends_on_where_its_stand_in_comes_from(flagged):
    for day in DAYS[1:]:
        set_quote(flagged, day, "5Y,5Y,ATM-100", 10)
    before = flagged.plan()
    set_quote(flagged, DAYS[0], "5Y,5Y,ATM-100", 95)
    assert stale(before, flagged.plan()) == DAYS


def test_an_acceptance_restates_only_the_dates_that_it_changes(flagged):
    before = flagged.plan()
    flagged.append("riskengine.toml", ACCEPT)
    assert stale(before, flagged.plan()) == [BAD, AFTER]


def test_a_mistaken_acceptance_is_reported(project):
    project.append("riskengine.toml", ACCEPT.replace("10Y/ATM", "11Y/ATM"))
    (note,) = (note for note in project.plan().notes if "accept" in note)
    assert "2Y/11Y/ATM', which matches no quote" in note
    project.replace("riskengine.toml", f"[{BAD}]", '["yesterday"]')
    with pytest.raises(Refusal, match="dates"):
        project.plan()


def test_the_command_line_stores_the_stand_in_and_a_backtest_uses_it(flagged):
    entry = '[[backtest]]\nname = "b"\nindex = "USD-SOFR"\nexpiry = "2Y"\ntenor = "10Y"\nstrategies = ["sabr"]'
    flagged.append("riskengine.toml", entry)
    backtest = "backtest", "--from", BAD, "--to", BAD, "--direct"
    assert flagged.backfill(first=BAD, last=BAD).returncode == flagged.run(*backtest).returncode == 0
    (used,) = flagged.table("quotes").query("flagged").used_value
    premiums = flagged.table("hedge_summary").premium
    shutil.rmtree(flagged.store)
    set_quote(flagged, BAD, "2Y,10Y,ATM", repr(1e4 * used))
    assert flagged.run(*backtest).returncode == 0
    assert len(premiums)
    assert list(flagged.table("hedge_summary").premium) == pytest.approx(list(premiums), rel=1e-9)


def test_quotes_that_disappear_are_reported(project):
    project.drop("vols.csv", lambda line: line.startswith(str(BAD)) and "+100" in line)
    (problem,) = project.plan().markets["USD-SOFR"].swaptions.on(BAD)[1]
    assert problem.message.startswith("25 volatility quotes")


def test_a_quote_that_sticks_is_said_to_be_used_and_its_correction_is_not_flagged(tmp_path):
    days = business_days(DAYS[0], date(2024, 8, 9))
    project = SmallProject(tmp_path / "desk", days)
    for day in days[-9:-4]:
        set_quote(project, day, "2Y,10Y,ATM", 150)
    plan = project.plan().markets["USD-SOFR"].swaptions
    found = [plan.on(day) for day in days[-9:]]
    assert [int(quotes.flagged.sum()) for quotes, _ in found] == [1, 1, 1, 0, 0, 0, 0, 0, 0]
    assert [len(problems) for _, problems in found] == [0, 0, 0, 1, 0, 0, 0, 0, 0]
    assert f"{MONEY} was flagged for a jump and has stayed there" in found[3][1][0].message
