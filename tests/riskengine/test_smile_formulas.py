import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from riskengine import EngineError
from riskengine.formulas.lambda_sabr import LambdaSabr, effective_sabr, fit_lambda_sabr
from riskengine.formulas.mixture import mixture_price
from riskengine.formulas.options import black, implied_black_volatility, implied_normal_volatility
from riskengine.formulas.sabr import Expansion, sabr_black_volatility
from riskengine.formulas.sabr_checks import estimate_beta, implied_density
from riskengine.formulas.sabr_fit import Smiles, fit_smiles
from riskengine.smile.simulated import simulate_sabr
from tests.support.markets import REFERENCE

PARAMETERS = ["alpha", "beta", "rho", "nu", "kappa", "theta"]


def table(name):
    return pd.read_csv(REFERENCE / f"{name}.csv")


def simulated_volatilities(model, forward, strikes, time):
    sides = np.where(strikes >= forward, 1.0, -1.0)
    prices = simulate_sabr(model, forward, strikes, time, sides, 2**17, steps_a_year=16 if time > 2 else 32)
    volatilities = implied_black_volatility(prices.values, forward, strikes, time, sides)
    return volatilities, prices.std_errors / (black(forward, strikes, volatilities * time**0.5).vega * time**0.5)


def test_effective_parameters():
    for row in table("computed_lambda_sabr_effective").itertuples():
        found = effective_sabr(row.T, row.alpha, row.rho, row.nu, row.kappa, row.theta)
        assert found == pytest.approx((row.alpha_eff, row.rho_eff, row.nu_eff), abs=1e-8)


def test_both_lambda_sabr_formulas():
    for _, row in table("computed_lambda_sabr_vols").iterrows():
        model = LambdaSabr(*row[PARAMETERS])
        assert model.black_volatility(row.f, row.K, row["T"]) == pytest.approx(row.effective_sabr, abs=1e-6)
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert model.heat_kernel_volatility(row.f, row.K, row["T"]) == pytest.approx(row.heat_kernel, abs=1e-6)
        assert bool(caught) == (row.kappa * row["T"] > 0.5)


@pytest.mark.parametrize("name", ["computed_hagan", "computed_lambda_sabr_vols"])
def test_the_simulator_reproduces_the_tables(name):
    for (forward, time, *parameters), rows in (each := table(name)).groupby(
        ["f", "T", *(p for p in PARAMETERS if p in each)]
    ):
        found, errors = simulated_volatilities(LambdaSabr(*parameters), forward, rows.K.to_numpy(), time)
        assert (np.abs(found - rows.mc_vol) / np.hypot(errors, rows.mc_se)).max() < 4


def test_the_simulator_reproduces_published_values():
    found, _ = simulated_volatilities(LambdaSabr(0.25, 0.6, -0.5, 0.3), 1.0, np.array([0.2, 0.5, 1, 1.5, 2]), 10)
    assert found == pytest.approx([0.4232, 0.3159, 0.2361, 0.2011, 0.1891], abs=1.5e-3)  # Antonov and Spector
    strikes = np.array([0.4340617227, 0.5, 0.5759549551])
    calls = np.ones(3)
    puts = simulate_sabr(LambdaSabr(0.5, 0.5, 0, 0.4), 0.5, strikes, 2, -calls, 2**17, 64)
    assert puts.values + 0.5 - strikes == pytest.approx([0.2213832, 0.1938367, 0.1662408], abs=3e-4)  # von Sydow et al.
    absorbed = simulate_sabr(LambdaSabr(0.4, 0.3, 0, 0.6), 0.05, np.array([0.02, 0.05, 0.1]), 1, calls, 2**18, 512)
    assert absorbed.values == pytest.approx([0.0456, 0.0394, 0.0306], abs=4e-4)  # Cai et al.


def test_normal_sabr_is_exact_at_thirty_years():
    """With no correlation the price at the money is the mean root of the variance, which Antonov and Spector give."""
    nu = 0.5
    time = 30.0
    t = nu**2 * time

    def kernel(s):
        def integrand(u):
            return u * np.exp(-u * u / (2 * t)) * np.sqrt(np.cosh(u) - np.cosh(s))

        return 2 * np.exp(-t / 8) / (t * np.sqrt(np.pi * t)) * quad(integrand, s, s + 60)[0]

    exact = 0.01 / (np.pi * nu) * quad(kernel, 0, 40)[0]
    assert exact * np.sqrt(2 * np.pi / time) == pytest.approx(147.4e-4, abs=0.1e-4)
    for shift in (0.0, 0.9):
        model = LambdaSabr(0.01, 0.0, 0.0, nu, shift=shift)
        found = simulate_sabr(model, 0.03, np.full(2, 0.03), time, np.array([1.0, -1.0]), 2**14, 16)
        assert found.values == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize("kappa", [0.0, 0.5])
def test_normal_sabr_has_the_skew_of_the_formula_and_keeps_parity(kappa):
    model = LambdaSabr(0.01, 0.0, -0.4, 0.4, kappa, 0.012)
    strikes = np.array([-0.02, -0.01, 0.0])
    calls, puts = (simulate_sabr(model, -0.01, strikes, 1.0, np.full(3, side), 2**14).values for side in (1.0, -1.0))
    assert calls - puts == pytest.approx(-0.01 - strikes, abs=1e-5)
    found = implied_normal_volatility(calls, -0.01, strikes, 1.0)
    assert found == pytest.approx(model.normal_volatility(-0.01, strikes, 1.0), abs=0.3e-4)


def test_a_long_call_keeps_the_value_of_its_rare_paths():
    """At beta 1 with no correlation, it is Black's price averaged over the variance. Simulated calls were 25% low."""
    steps = 0.5 * np.sqrt(30 / 300) * np.random.default_rng(1).standard_normal((300, 2**14))
    variances = np.exp(2 * (steps - 0.0125).cumsum(axis=0) - steps).mean(axis=0) * 30 / 36
    strikes = np.array([0.06, 0.1])
    exact = black(0.06, strikes[:, None], np.sqrt(variances)).price.mean(axis=1)
    found = simulate_sabr(LambdaSabr(1 / 6, 1.0, 0.0, 0.5), 0.06, strikes, 30.0, np.ones(2), 2**14, 16)
    assert found.values == pytest.approx(exact, rel=0.03)


def test_no_mean_reversion_is_sabr():
    strikes = np.array([0.02, 0.05, 0.09])
    found = LambdaSabr(0.04, 0.5, -0.35, 0.4, 0.0, 0.09).black_volatility(0.05, strikes, 7.0)
    assert found == pytest.approx(sabr_black_volatility(0.05, strikes, 7.0, 0.04, 0.5, -0.35, 0.4), rel=1e-13)


def test_the_2007_smiles_are_fitted_as_well_as_the_reference():
    smiles = table("usd_2007-08-08_smiles")
    expected = table("computed_usd_2007_sabr_fit")
    strikes = np.array([float(name[2:]) for name in smiles.columns[4:]])
    quotes = smiles.iloc[:, 4:].to_numpy()
    forwards = smiles.forward.to_numpy()
    times = smiles["T"].to_numpy()
    wings = Expansion.black(forwards[:, None], strikes, times[:, None], 0.5)
    money = Expansion.black(forwards, forwards, times, 0.5)
    fit = fit_smiles(Smiles(wings, quotes, np.isfinite(quotes), money, smiles.atm.to_numpy()))
    assert 1e4 * fit.rms_error == pytest.approx(expected.rms_bp_fit, abs=1e-3)
    assert fit.alpha == pytest.approx(expected.alpha_fit, rel=1e-4)


def test_the_fit_across_expiries_finds_the_model():
    true = LambdaSabr(0.05, 0.5, 0.3, 0.7, 0.6, 0.035, 0.03)
    times, offsets = np.meshgrid([0.25, 1, 3, 10], [-0.01, 0, 0.01])
    terms = np.full(12, 0.04), 0.04 + offsets.ravel(), times.ravel()
    found = fit_lambda_sabr(*terms, true.normal_volatility(*terms), 0.5, 0.03)
    assert [getattr(found, name) for name in PARAMETERS] == pytest.approx(
        [getattr(true, name) for name in PARAMETERS], rel=1e-5
    )


def test_beta_from_history():
    generator = np.random.default_rng(0)
    forwards = 0.04 * np.exp(0.3 * generator.standard_normal(500))
    beta, error = estimate_beta(forwards, 0.02 * forwards ** (0.3 - 1) * np.exp(0.05 * generator.standard_normal(500)))
    assert abs(beta - 0.3) < 3 * error < 0.03
    with pytest.raises(EngineError, match="forwards that differ"):
        estimate_beta(np.full(5, 0.04), np.full(5, 0.2))


def test_a_flat_smile_has_the_normal_density():
    found = implied_density(lambda strikes: 0.01 + 0 * strikes, np.array(0.03), np.array([0.01, 0.03]), np.array(1e-5))
    assert found == pytest.approx(np.exp([-2, 0]) / (0.01 * np.sqrt(2 * np.pi)), rel=1e-5)


@pytest.mark.parametrize("strike", [-0.02, 0.01, 0.05])
def test_a_mixture_is_the_mean_over_its_density(strike):
    weights = np.array([0.7, 0.3])
    shifts = np.array([0.01, 0.04])
    deviations = np.array([0.2, 0.45])

    def payoff(z):
        rates = (0.03 + shifts) * np.exp(deviations * z - deviations**2 / 2) - shifts
        return np.maximum(rates - strike, 0) @ weights * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    assert mixture_price(0.03, strike, weights, shifts, deviations) == pytest.approx(
        quad(payoff, -9, 9, limit=200)[0], abs=2e-8
    )


def test_one_component_is_black():
    assert (
        mixture_price(0.03, 0.04, np.ones(1), np.zeros(1), np.array([0.3]), -1.0) == black(0.03, 0.04, 0.3, -1.0).price
    )
