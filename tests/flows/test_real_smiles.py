"""The smile models on twelve real dates. This prints the figures that docs/smiles.md gives."""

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
    sql, rms = database(tmp_path / "store"), "round(sqrt(avg({} ** 2) filter ({})), 2)"
    formula = sql(f"""
        select model, {rms.format("error_bp", "strike = 'ATM'")}, {rms.format("error_bp", "strike != 'ATM'")}
        from fit semi join (from fit where model = 'sabr' and used) using (date, quote_id) group by 1 order by 1
    """)
    error = "(1e4 * (value - reference))"
    simulated = sql(f"""
        select name, {rms.format(error, "abs(point) < 1e-9")}, {rms.format(error, "abs(point) > 1e-9")}
        from diagnostics group by 1 order by 1
    """)
    prices = sql(
        f"select model, round(avg(npv), 1), round(max(std_error), 1) from prices where date = '{DAYS[7]}' group by 1"
    )
    print(f"{dynamics}: by formula {formula}\nsimulated {simulated}\nBermudan on {DAYS[7]} {prices}")
    assert sql("select count(*) from prices") == [(12 * (len(models) + 1),)]
    if dynamics == "uncertain":
        away = {model: wings for model, _, wings in formula}
        assert away["sabr_lmm"] < away["shifted_lmm"]
