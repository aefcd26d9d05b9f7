"""Following a frozen copy of the manual's examples, and reading off the values that they give by formula.

It uses only the commands and the stable names, and imports nothing from the tests, so that a release's own Python can
run it: see tests/promised/README.md.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from datetime import date
from pathlib import Path

from storage import read_table

FORMULA_MODELS = ("curve", "sabr", "caplets", "formula")
PRODUCT_DAYS = "2024-08-05", "2025-02-07"
PRICES_ONLY = "\n[sensitivities]\nmeasures = []\n[attribution]\nmethods = []\n"


def fenced_blocks(file):
    """Return each fenced block of a file as its language, the file that it stands for if any, and its text."""
    return re.findall(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", file.read_text(encoding="utf-8"), re.M | re.S)


def shell(commands, folder):
    """Run shell commands with this Python's `riskengine`, which must all succeed, and return what they print."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    result = subprocess.run(
        ["sh", "-ec", commands], cwd=folder, env=environment, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr
    return result.stdout


def follow(file, folder):
    """Write a page's files and run its commands and code in order. Return what is printed, and the code's names."""
    printed = ""
    names = {}
    for language, name, body in fenced_blocks(file):
        if name:
            (folder / name).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(body, names)
        elif language == "sh":
            printed += shell(body, folder)
    return printed, names


def run_last_date_of_readme(folder):
    """Write the README's project as `desk`, and price its last date alone, which is much quicker than its commands."""
    shell("riskengine init desk", folder)
    with (folder / "desk" / "riskengine.toml").open("a", encoding="utf-8") as project:
        project.write(PRICES_ONLY)
    shell("riskengine run --date 2025-06-30 --direct --workers 1", folder / "desk")


def run_products(manual, folder, more_settings=""):
    """Run the book of the products page on the quotes that are frozen beside it."""
    follow(manual / "products.txt", folder)
    shutil.copy(manual / "products-quotes.csv", folder / "quotes.csv")
    simulation = "[simulation]\npaths = 512\nupper_bound_paths = 512\nnested_paths = 256"
    project = f'trades = "book.csv"\n[[market]]\npath = "quotes.csv"\n{simulation}{more_settings}'
    (folder / "riskengine.toml").write_text(project, encoding="utf-8")
    shell("riskengine backfill --from {} --to {} --direct --workers 1".format(*PRODUCT_DAYS), folder)


def stored_values(store, first="1900-01-01"):
    """Return the stored values that come from a formula, from the date `first` on, by `DATE TRADE MODEL`.

    A Bermudan is left out even once it is a swap, since its exercise was decided by simulation.
    """
    prices = read_table(store, "prices", first, "2100-01-01")
    prices = prices[prices["model"].isin(FORMULA_MODELS) & (prices["product"] != "bermudan")]
    return {f"{row.date:%Y-%m-%d} {row.trade_id} {row.model}": row.npv for row in prices.itertuples()}


def getting_started_values(folder, names):
    """Return the values of the swap that the first page stores, and of the swaption and the curve in its code."""
    return stored_values(folder / "store") | {
        "swaption": names["valuation"].prices["swaption"].npv,
        "10m paid on 2030-03-04": 10e6 * float(names["market"].curve.discount([date(2030, 3, 4)])[0]),
    }


def risk_values(names):
    """Return the value, sensitivities and P&L by factor of the risk page's swaption."""
    risk = names["risk"]
    return {
        "npv": risk.npv,
        "gamma": risk.gamma,
        "theta": risk.theta,
        **{f"delta {quote}": value for quote, value in risk.delta.items()},
        **{f"vega {quote}": value for quote, value in risk.vega.items()},
        **{f"shapley {factor}": value for factor, value in names["pnl"]["shapley"].items()},
    }


def measure(manual):
    """Return the values of every page that has some, from the page's own commands."""
    with tempfile.TemporaryDirectory() as scratch:
        folders = {page: Path(scratch, page) for page in ("README", "getting-started", "products", "risk")}
        for folder in folders.values():
            folder.mkdir()
        follow(manual / "README.txt", folders["README"])
        _, first_names = follow(manual / "getting-started.txt", folders["getting-started"])
        run_products(manual, folders["products"])
        _, risk_names = follow(manual / "risk.txt", folders["risk"])
        return {
            "README": stored_values(folders["README"] / "desk" / "store", "2025-06-30"),
            "getting-started": getting_started_values(folders["getting-started"], first_names),
            "products": stored_values(folders["products"] / "store"),
            "risk": risk_values(risk_names),
        }


if __name__ == "__main__":
    manual = Path(sys.argv[1])
    (manual / "values.json").write_text(json.dumps(measure(manual), indent=1, sort_keys=True) + "\n")
