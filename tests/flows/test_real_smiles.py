"""The smile models on twelve real dates. This asserts the figures that docs/smiles.md gives."""

import pytest

from riskengine.settings import SMILE_MODELS
from tests.support.projects import database, needs_real_data, real_project, run

pytestmark = needs_real_data
DAYS = [f"2024-{month:02}-{day}" for month, day in enumerate((17, 14, 14, 16, 15, 14, 16, 14, 16, 16, 14, 16), 1)]
SETTINGS = """[sensitivities]
measures = []
[attribution]
methods = []
[diagnostics]
checks = ["smile_simulation"]
[simulation]
paths = 32768
[smile]
"""
# RMS errors in bp by formula and by simulation (at the money, away from it, and there against the cube), then the
# Bermudan's price in bp.
DOCUMENTED = {
    "uncertain": {
        "shifted_lmm": ((0.18, 8.9, 7.7), (0.31, 6.5, 4.6), 498.4),
        "mixture": ((0.19, 10.3, 8.2), (0.32, 7.5, 3.6), 497.7),
        "sabr_lmm": ((0.21, 7.0, 4.6), (0.36, 6.5, 2.0), 487.6),
        "lambda_sabr_lmm": ((0.23, 6.9, 3.6), (0.47, 7.0, 1.5), 498.0),
    },
    "local_volatility": {"mixture": ((0.19, 10.4, 8.3), (0.41, 7.4, 3.4), 498.8)},
}


@pytest.mark.year
@pytest.mark.parametrize("dynamics", ["uncertain", "local_volatility"])
def test_every_model_calibrates(dynamics, tmp_path):
    models = list(SMILE_MODELS if dynamics == "uncertain" else ["mixture"])
    book = "trade_id,product,index,type,notional,trade_date,expiry,maturity,strike,model\n" + "".join(
        f"{model},bermudan,USD-SOFR,receiver,10000,2024-01-02,3Y,10Y,3%,{model}\n" for model in ("lmm", *models)
    )
    config = real_project(tmp_path, f'{SETTINGS}models = {models}\ndynamics = "{dynamics}"', book)
    for day in DAYS:
        result = run("run", "--config", config, "--date", day, "--direct")
        assert result.returncode == 0, result.stderr
    sql = database(tmp_path / "store")
    cube = (
        "(select date, quote_id, expiry, tenor, strike, market, fitted as cube from fit where model = 'sabr' and used)"
    )
    errors = """model, round(1e4 * sqrt(avg((fitted - market) ** 2) filter (strike = 'ATM')), 2),
        round(1e4 * sqrt(avg((fitted - market) ** 2) filter (strike != 'ATM')), 2),
        round(1e4 * sqrt(avg((fitted - cube) ** 2) filter (strike != 'ATM')), 2)"""
    paths = "(select date, expiry, tenor, name as model, value as fitted, reference as market from diagnostics)"
    formula, simulated = (
        sql(f"select {errors} from {cube} join {other} using (date, {keys}) group by 1 order by 1")
        for other, keys in (
            ("(select date, quote_id, model, fitted from fit)", "quote_id"),
            (paths, "expiry, tenor, market"),
        )
    )
    prices = sql(
        f"select model, round(avg(npv), 1), round(max(std_error), 1) from prices where date = '{DAYS[7]}' group by 1"
    )
    print(
        f"{dynamics}, RMS bp at the money, away from it, and there against the cube: "
        f"by formula {formula}\nsimulated {simulated}\nBermudan on {DAYS[7]} {prices}"
    )
    assert sql("select count(*) from prices") == [(12 * (len(models) + 1),)]
    formula_errors = {model: figures for model, *figures in formula}
    simulated_errors = {model: figures for model, *figures in simulated}
    bermudans = {model: npv for model, npv, _ in prices}
    # Both sides are rounded, so these tolerances allow one unit of the last printed decimal.
    for model in models:
        by_formula, by_simulation, bermudan = DOCUMENTED[dynamics][model]
        for found, expected in ((formula_errors[model], by_formula), (simulated_errors[model], by_simulation)):
            assert found[0] == pytest.approx(expected[0], abs=0.011), model
            assert found[1:] == pytest.approx(expected[1:], abs=0.11), model
        assert bermudans[model] == pytest.approx(bermudan, abs=0.11), model
    assert bermudans["lmm"] == pytest.approx(496.0, abs=0.11)
    assert formula_errors["sabr"][1] == pytest.approx(5.9, abs=0.11)  # the cube against the quotes
    if dynamics == "uncertain":
        for rows, column in ((formula, 2), (formula, 3), (simulated, 3)):
            away = {row[0]: row[column] for row in rows}
            assert away["sabr_lmm"] < away["shifted_lmm"]
