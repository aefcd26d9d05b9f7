from concurrent.futures import ThreadPoolExecutor
from dataclasses import make_dataclass
from datetime import date

import pytest

from flows.daily.digests import digest
from flows.daily.fingerprint import changes
from flows.daily.graph import whole_day
from riskengine import Settings
from riskengine.versions import RESULTS_VERSIONS, results_version
from tests.support.markets import business_days
from tests.support.projects import DAYS, SmallProject

LATE_FROM = DAYS.index(date(2024, 6, 21))
CHANGES = {
    "a volatility": (lambda p: p.set_last_cell("vols.csv", f"{DAYS[1]},5Y,5Y,ATM,", 93), DAYS[1:3]),
    "a swap rate": (lambda p: p.set_last_cell("swaps.csv", str(DAYS[-2]), 4.1), DAYS[-2:]),
    "a swap rate on a European's expiry": (lambda p: p.set_last_cell("swaps.csv", "2024-06-18", 4.1), DAYS[3:6]),
    "a volatility on a Bermudan's exercise": (
        lambda p: p.set_last_cell("vols.csv", "2024-06-20,5Y,5Y,ATM,", 93),
        DAYS[4:],
    ),
    "a recent fixing": (lambda p: p.set_last_cell("fixings.csv", str(DAYS[-3]), 5.5), DAYS[-2:]),
    "a fixing of a coupon since paid": (lambda p: p.set_last_cell("fixings.csv", "2023-09-01", 5.5), DAYS[:4]),
    "a fixing that nothing needs": (lambda p: p.set_last_cell("fixings.csv", "2023-02-01", 5.5), []),
    "a trade booked later": (lambda p: p.replace("book.csv", "4.1%", "4.2%"), DAYS[LATE_FROM:]),
    "a trade since settled": (lambda p: p.replace("book.csv", "400000,cash", "450000,cash"), DAYS[:6]),
    "the seed": (lambda p: p.append("riskengine.toml", "seed = 2"), DAYS),
    "a default made explicit": (lambda p: p.append("riskengine.toml", "seed = 1 # as before"), []),
    "the attribution": (lambda p: p.append("riskengine.toml", "[attribution]\ncross_terms = true"), DAYS),
    "a later date": (lambda p: p.append("swaps.csv", "2024-06-26,5.0"), []),
}


def stale_after(project, change):
    before = project.plan()
    change(project)
    after = project.plan()
    return [day for day in before.days if before.fingerprint(day) != after.fingerprint(day)]


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_makes_just_the_dates_it_affects_stale(project, name):
    change, expected = CHANGES[name]
    assert stale_after(project, change) == expected


def test_a_past_curve_affects_the_dates_whose_correlation_it_enters(tmp_path):
    days = business_days(date(2024, 1, 2), DAYS[-1])
    project = SmallProject(tmp_path / "p", days)
    changed = days[days.index(DAYS[1]) - 70]
    project.append("riskengine.toml", "[lmm]\ncorrelation_window = 70")
    assert stale_after(project, lambda p: p.set_last_cell("swaps.csv", str(changed), 4.1)) == [
        *days[days.index(changed) :][:2],
        *DAYS[:3],
    ]


def test_the_seed_does_not_matter_to_a_book_with_nothing_simulated(project):
    project.drop("book.csv", lambda line: "bermudan" in line)
    assert stale_after(project, CHANGES["the seed"][0]) == []


def test_volatilities_are_carried_for_three_business_days(project):
    project.drop("vols.csv", lambda line: "2024-06-14" <= line[:10] <= "2024-06-20")
    markets = [project.plan().inputs(day, {}).groups[0].markets[0] for day in DAYS[:6]]
    assert [market.quoted_on[-1].item() for market in markets] == [DAYS[0]] * 4 + DAYS[4:6]
    assert not len(markets[4].quotes.volatilities)
    assert "those of 2024-06-13 are used" in markets[1].problems[0].message


def test_a_curve_at_one_percent_and_then_at_eight_gives_each_date_one_result(project):
    for day, rate in zip(DAYS[:2], (1, 8), strict=True):
        project.drop("swaps.csv", lambda line, day=day: line.startswith(str(day)))
        project.append("swaps.csv", ",".join([str(day), *[str(rate)] * 14]))

    def files(days):
        plan = project.plan()
        return {day: whole_day(plan.inputs(day, {}), plan.book.shared, "run").files | {"runs": None} for day in days}

    assert files(DAYS[:2]) == files(DAYS[1::-1])


def test_fingerprints_do_not_depend_on_threads(project):
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(project.plan().fingerprint, DAYS)) == list(map(project.plan().fingerprint, DAYS))


REASONS = {
    "a volatility": (DAYS[1], ["USD-SOFR swaption quotes changed"]),
    "a swap rate": (DAYS[-1], ["USD-SOFR quotes of the previous date changed"]),
    "a volatility on a Bermudan's exercise": (DAYS[-1], ["USD-SOFR quotes of past exercise dates changed"]),
    "a recent fixing": (DAYS[-1], ["USD-SOFR fixings in use changed"]),
    "a trade booked later": (DAYS[-1], ["USD-SOFR trades changed"]),
    "the seed": (DAYS[0], ["the setting simulation.seed went from its default to 2"]),
    "the attribution": (DAYS[0], ["the setting attribution.cross_terms went from its default to true"]),
}


@pytest.mark.parametrize("name", REASONS)
def test_a_stale_date_names_what_changed(project, name):
    day, expected = REASONS[name]
    before = project.plan().dependencies(day)
    CHANGES[name][0](project)
    assert changes(before, project.plan().dependencies(day)) == expected


@pytest.mark.parametrize(
    ("name", "stale"),
    [
        ("bermudan", DAYS),
        ("swaption", DAYS),
        ("lmm", DAYS),
        ("cap", []),
        ("caplets", []),
        ("sabr_lmm", []),
        ("var", []),
    ],
)
def test_a_results_version_makes_just_the_dates_that_use_it_stale(project, monkeypatch, name, stale):
    before = {day: project.plan().dependencies(day) for day in DAYS}
    old = results_version(name)
    monkeypatch.setitem(RESULTS_VERSIONS, name, old + 1)
    plan = project.plan()
    reasons = {day: found for day in DAYS if (found := changes(before[day], plan.dependencies(day)))}
    assert reasons == {day: [f"the results version of {name} went from {old} to {old + 1}"] for day in stale}


def test_a_field_that_a_later_release_adds_changes_no_digest():
    early, late = (make_dataclass("Terms", fields) for fields in (["size"], ["size", ("added", int, 0)]))
    assert digest(early(1.0)) == digest(late(1.0)) != digest(late(1.0, added=2))


def test_every_section_of_the_settings_is_listed_by_a_stage(project):
    more = "[smile]\nmodels = ['mixture']\n[var]\n[[stress]]\nname = 'up'\nmoves = [{ of = 'rates', bp = 1 }]"
    project.append("riskengine.toml", f"{more}\n[tables]\nprojected_cashflows = true")
    project.replace("book.csv", "premium,settlement", "premium,settlement,cms_tenor")
    project.append("book.csv", "CMS,exotics,cms_cap,USD-SOFR,long,,10000000,2024-06-13,,,5Y,4%,,,10Y")
    listed = {name.removeprefix("settings/") for name in project.plan().dependencies(DAYS[0])}
    assert set(Settings.model_fields) <= listed
