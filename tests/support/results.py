"""Small runs whose results are on record, with the results versions that gave them.

After raising a version in `riskengine/versions.py`, record them anew with `python -m tests.support.results`.
"""

import json
import sys
import tempfile
from datetime import date
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from riskengine.settings import SMILE_MODELS
from tests.support.markets import EURIBOR, business_days, cap_quotes, euribor_quotes, volatility_quotes
from tests.support.projects import DAYS, SmallProject, computed

RECORD = Path(__file__).parents[1] / "promised" / "results.json"
BOOKS = Path(__file__).parents[1] / "promised" / "books"
PRICES_ONLY = "[sensitivities]\nmeasures = []\n[attribution]\nmethods = []\n"
RISK = "[var]\nwindow = 4\n[[stress]]\nname = 'up'\nmoves = [{ of = 'rates', bp = 50 }]\n"
# The illiquid method's search for an anchor ends in one of many minima, and which one depends on the processor.
ANCHOR = [0.047, 0.45, 0.087, 0.077, -38.9, -0.4, 0.215, 0.0185, -2.4, -1.52, -1.42, 0.864, 0.3, -0.0177, 60, -2.78]
SECOND_ORDER = ("gamma/value", "vanna/value", "volga/value", "second_order")  # differences of differences


def sofr(folder, settings, only=None, model="", days=DAYS):
    project = SmallProject(folder, days)
    project.append("riskengine.toml", settings)
    header, *rows = project.read("book.csv").splitlines()
    kept = [f"{row},{model}" for row in rows if only is None or row.startswith(only)]
    project.write("book.csv", "\n".join([f"{header},model", *kept]) + "\n")
    return project.plan(), DAYS[-2]


def euribor(folder, book):
    project = SmallProject(folder)
    own_terms = book == "own-terms.csv"
    rows = ["date,index,kind,expiry,tenor,strike,value"]
    days = business_days(date(2024, 8, 5), date(2024, 8, 6))
    for number, day in enumerate(days):
        volatilities = volatility_quotes((0,), scale=1 + number / 100, index=EURIBOR) | cap_quotes(index=EURIBOR)
        for key, value in (euribor_quotes(0.03 + number * 2e-4) | volatilities).items():
            index, kind, *terms = key.split("/")
            strike = terms.pop() if "normal" in kind else ""
            rows.append(",".join([str(day), index, kind, *["", *terms][-2:], strike, f"{value:.7f}"]))
        rows.append(f"{day},{EURIBOR},fixing,,,,0.0405")
        if own_terms:
            rows.append(f"{day},EUR-ESTR,future,2026-06-17,3M,,96.65")
    project.write("quotes.csv", "\n".join(rows) + "\n")
    project.write("lives.csv", "age,lx\n55,1000\n70,850\n90,250\n")
    project.write("book.csv", (BOOKS / book).read_text())
    project.write("riskengine.toml", 'trades = "book.csv"\n[[market]]\npath = "quotes.csv"\n[simulation]\npaths = 512')
    project.append("riskengine.toml", "\n[tables]\nprojected_cashflows = true" * own_terms)
    return project.plan(), days[-1]


HISTORY = business_days(date(2024, 2, 1), DAYS[-1])
CASES = {
    "swaps and Europeans": lambda folder: sofr(folder, RISK, ("007", "LATE", "CASH", "LONG")),
    "a Bermudan": lambda folder: sofr(folder, RISK, "BERM", days=HISTORY),
    **{file.stem: lambda folder, file=file: euribor(folder, file.name) for file in sorted(BOOKS.glob("*.csv"))},
    **{
        method: lambda folder, method=method: sofr(
            folder, f"{PRICES_ONLY}[lmm]\ncalibration = '{method}'", "BERM", days=HISTORY
        )
        for method in ("cascade", "caplets", "joint", "illiquid")
    },
    **{model: lambda folder, model=model: sofr(folder, PRICES_ONLY, "LONG", model) for model in SMILE_MODELS},
}


def outcome(name, folder):
    """A case's results versions, its fingerprint, and the sum and the sum of sizes of each column, by kind of row."""
    plan, day = CASES[name](folder / "project")
    with patch("riskengine.lmm.estimates.find_anchor", return_value=np.array(ANCHOR)):
        tables = computed(plan, day)
    assert not len(tables["problems"].query("severity == 'error'")), tables["problems"].message.tolist()
    sums = {}
    for table, rows in tables.items():
        kinds = [column for column in ("product", "model", "diagnostic", "measure", "method") if column in rows]
        for kind, group in rows.groupby(kinds) if kinds else [((), rows)] * bool(len(rows)):
            for column, values in group.select_dtypes("float").items():
                if values.any():
                    sums["/".join([table, *kind, column])] = [
                        float(f"{each:.9g}") for each in (values.sum(), values.abs().sum())
                    ]
    found = plan.dependencies(day).items()
    versions = {name.removeprefix("version/"): int(text) for name, text in found if name.startswith("version/")}
    return {"versions": versions, "fingerprint": plan.fingerprint(day), "sums": sums}


def differences(old, new):
    """The sums that differ by more than another processor's rounding can explain."""
    pairs = {name: (old.get(name, [0, 0]), new.get(name, [0, 0])) for name in {*old, *new}}
    shares = {name: 2e-3 if name.endswith(SECOND_ORDER) else 2e-5 for name in pairs}
    return sorted(name for name, (a, b) in pairs.items() if b != pytest.approx(a, abs=shares[name] * a[1] + 1e-6))


def raised(old, new):
    """Whether a case uses a later results version than before, or a model or stage that it did not."""
    return any(version > old["versions"].get(name, 0) for name, version in new["versions"].items())


def record():
    recorded = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    for name in CASES:
        with tempfile.TemporaryDirectory() as folder:
            new = outcome(name, Path(folder))
        old = recorded.get(name)
        if old and not raised(old, new):
            if changed := differences(old["sums"], new["sums"]):
                sys.exit(f"{name}: {', '.join(changed)} changed. Raise a version in riskengine/versions.py first.")
            if old["fingerprint"] != new["fingerprint"]:
                sys.exit(f"{name}: its fingerprint changed with no version, which would make stored dates stale.")
        else:
            recorded[name] = new
    cases = (f"{json.dumps(name)}: {json.dumps(recorded[name], sort_keys=True)}" for name in CASES)
    RECORD.write_text("{\n" + ",\n".join(cases) + "\n}\n")


if __name__ == "__main__":
    record()
