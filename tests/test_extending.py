"""A product, a model and a stage are each one class or function, and one line in a table."""

from dataclasses import replace

import numpy as np
import pytest

from flows.daily import stages
from flows.daily.dependencies import TRADES
from flows.daily.fingerprint import changes
from flows.daily.stage import Stage
from riskengine import price
from riskengine.pricing.catalogue import PRICERS
from riskengine.pricing.linear import SwapPricer
from riskengine.products.catalogue import PRODUCTS
from riskengine.products.claims import European, Payments, Swap, TradeState
from riskengine.products.contract import Cashflow, Contract
from riskengine.products.european import EuropeanContract
from tests.support.markets import market, priced, trade
from tests.support.projects import DAYS, computed


class ZeroCouponBond(Contract):
    claim_type = Payments
    default_model = "curve"
    product_side = 1.0
    required = ()

    def _state(self, day, decisions):
        return TradeState(self.model, (Payments.one(self.index, self.last_day, 1.0),) * (day < self.last_day))

    def _cashflows(self, previous, day, fixings, decisions):
        return [Cashflow(self.last_day, "redemption", 1.0)] * (previous < self.last_day <= day)


class AlwaysExercised(SwapPricer):
    def __init__(self, claims, day):
        super().__init__([claim.swap for claim in claims], day)


def count_trades(work, _):
    columns = dict.fromkeys(("expiry", "tenor", "point", "reference", "std_error"))
    names = {"rate_index": work.markets.names[0], "diagnostic": "toy", "name": "live trades"}
    work.output.add("diagnostics", 1, columns | names | {"value": float(work.book.live.sum())})


def test_a_new_product_gets_prices_risk_and_pnl(project, monkeypatch):
    monkeypatch.setitem(PRODUCTS, "bond", ZeroCouponBond)
    project.append("book.csv", "BOND,rates,bond,USD-SOFR,long,,1m,2024-06-03,,,2Y,,,")
    before, after = (computed(project.plan(), day) for day in DAYS[:2])
    old, new = (each["prices"].set_index("trade_id").npv["BOND"] for each in (before, after))
    assert new == pytest.approx(1e6 / 1.0437**2, rel=5e-3)
    delta = after["sensitivities"].query("trade_id == 'BOND' and measure == 'delta'").value.sum()
    assert delta == pytest.approx(-2e-4 * new / 1.0437, rel=0.02)
    pnl = after["pnl"].query("trade_id == 'BOND'").groupby("method").value.sum()
    assert pnl.tolist() == pytest.approx([new - old] * 4)


def test_a_new_model_is_chosen_by_its_name(monkeypatch):
    option = trade("swaption", expiry="1Y", model="always")
    assert "Use one of sabr, lmm, shifted_lmm" in price([option], market()).failures["T"]
    monkeypatch.setitem(PRICERS, (European, "always"), AlwaysExercised)
    found = priced(option, market())
    assert (found.model, found.npv) == ("always", pytest.approx(priced(trade(expiry="1Y"), market()).npv))
    assert "does not value a bermudan" in price([replace(option, product="bermudan")], market()).failures["T"]


def test_a_claim_with_a_model_that_the_table_lacks_fails_its_trade_alone(monkeypatch):
    class Mislabelled(EuropeanContract):
        def _option(self):
            return Swap(self.index, self.legs, model="sabr")

    monkeypatch.setitem(PRODUCTS, "odd", Mislabelled)
    valuation = price([trade("odd", expiry="1Y"), trade(trade_id="S")], market())
    assert "model 'sabr' does not value a Swap" in valuation.failures["T"]
    assert list(valuation.prices) == ["S"]


def test_a_new_stage_is_run_timed_and_fingerprinted(project, monkeypatch):
    before = project.plan().dependencies(DAYS[0])
    stage = Stage(
        name="toy",
        applies=lambda group: group.has_trades,
        inputs=(TRADES,),
        tables=("diagnostics",),
        on_trades=count_trades,
    )
    with monkeypatch.context() as patch:
        patch.setattr(stages, "STAGES", [*stages.STAGES, stage])
        tables = computed(project.plan(), DAYS[0])
        assert changes(before, project.plan().dependencies(DAYS[0])) == ["toy is now used"]
    assert np.sum(tables["diagnostics"].query("diagnostic == 'toy'").value) == len(tables["prices"])
    assert '"toy"' in tables["runs"].timings.item()
    monkeypatch.setattr(stages, "STAGES", [*stages.STAGES, replace(stage, tables=())])
    with pytest.raises(KeyError, match="not among its tables"):
        computed(project.plan(), DAYS[0])
