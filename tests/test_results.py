"""Stored dates go stale by results versions, so a result may not change unless a version that it uses does."""

import json

import pytest

from flows.daily.stages import STAGES
from riskengine.pricing.catalogue import PRICERS
from riskengine.pricing.european import EuropeanPricer
from riskengine.products.catalogue import PRODUCTS
from riskengine.versions import RESULTS_VERSIONS
from tests.support.results import CASES, RECORD, differences, outcome

RECORDED = json.loads(RECORD.read_text())


@pytest.mark.parametrize("name", CASES)
def test_results_are_those_on_record_for_their_versions(name, tmp_path):
    old = RECORDED[name]
    new = outcome(name, tmp_path)
    assert new["versions"] == old["versions"], "Record the results anew: python -m tests.support.results"
    assert differences(old["sums"], new["sums"]) == [], "Raise a version in riskengine/versions.py"
    assert new["fingerprint"] == old["fingerprint"], "This change would make stored dates stale for nothing"


def test_every_stage_product_and_model_is_on_record():
    used = {name for case in RECORDED.values() for name in case["versions"]}
    assert {*PRODUCTS, *(model for _, model in PRICERS), *(stage.name for stage in STAGES), *RESULTS_VERSIONS} <= used


def test_a_small_change_to_a_formula_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(EuropeanPricer, "_delay", lambda self, curve: 1.0001)
    name = "swaps and Europeans"
    assert "prices/swaption/sabr/npv" in differences(RECORDED[name]["sums"], outcome(name, tmp_path)["sums"])
