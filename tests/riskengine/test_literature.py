"""The EUR and ZAR calibrations of the literature: on plain arrays, and the cascades also from quotes, as a run does."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from riskengine import EngineError
from riskengine.dates.calendar import Calendar
from riskengine.diagnostics.structure import terminal_correlations
from riskengine.lmm.annualisation import annualise, infra_correlation, rate_shares
from riskengine.lmm.approximations import ForwardSwap, constant_weights_variance, refined_weights_variance
from riskengine.lmm.cascade import cascade, cascade_swaptions
from riskengine.lmm.correlation_forms import FORMS, fit_form, through_pivots
from riskengine.lmm.parametric import fit_parametric
from riskengine.lmm.piecewise import caplet_expiries, fit_constant, fit_homogeneous
from riskengine.lmm.rank import REDUCTIONS, reduce_by_angles
from riskengine.lmm.shapes import Abcd, GivenFactors, abcd, find_shape
from riskengine.lmm.smoothing import Points, find_anchor, form, smooth
from riskengine.lmm.swaptions import Swaptions, Targets
from tests.support.literature import (
    CAPLETS_2000,
    FACTORS_2000,
    FORWARDS_2000,
    allowing_negative_roots,
    as_model,
    endogenous_2000,
    published_market,
    run_cascade,
    table,
    with_first,
)  # fmt: skip

FORWARDS_2002 = table("eur_2002-02-01_forwards_unsourced").forward
HISTORICAL = table("eur_2002-02-01_historical_correlation").to_numpy()
SWAPTIONS_2002 = table("eur_2002-02-01_swaption_vols")
PIVOT_PARAMETERS = table("eur_2002-02-01_pivot_parameters").value
PIVOTS = table("eur_2002-02-01_pivots").reset_index().iloc[0]


def assert_volatilities(fit, name, tolerance):
    expected = table(name).to_numpy()
    ours = fit.volatilities.T[1 : len(expected) + 1, : expected.shape[1]]
    assert np.nanmax(np.abs(ours - expected)) <= tolerance + 1e-12
    return np.where(np.isnan(expected), 0, ours)


def test_the_endogenous_cascade_of_2000():
    assert_volatilities(endogenous_2000(), "eur_2000-05-16_sigma_endogenous", 0.0005)


def test_the_rectangular_cascade_of_2000_has_five_negative_entries():
    matrix = table("eur_2000-05-16_swaption_vols_interpolated_4dp")
    fit = run_cascade(FORWARDS_2000, matrix, FACTORS_2000, "rectangular", allow_negative=True)
    assert (assert_volatilities(fit, "eur_2000-05-16_sigma_rcca", 0.0005) < 0).sum() == 5
    with pytest.raises(EngineError, match=r"negative root of -\d.* at the 6Y into 5Y swaption"):
        run_cascade(FORWARDS_2000, matrix, FACTORS_2000, "rectangular")


def test_a_complex_root_names_its_swaption():
    matrix = table("eur_2000-05-16_swaption_vols")
    matrix.loc[2, "tenor_3"] = 0.05
    with pytest.raises(EngineError, match="complex root at the 2Y into 3Y"):
        run_cascade(FORWARDS_2000, matrix, FACTORS_2000, "endogenous")


def test_the_endogenous_cascade_of_2002_on_the_historical_correlation():
    fit = run_cascade(
        FORWARDS_2002, SWAPTIONS_2002.loc[[1, 2, 3, 4, 5, 7, 10]], np.linalg.cholesky(HISTORICAL), "endogenous"
    )
    assert_volatilities(fit, "eur_2002-02-01_sigma_endogenous_historical", 0.0015)


@pytest.mark.parametrize("rank", [7, 4])
def test_the_triangular_cascade_of_2002(rank):
    factors = reduce_by_angles(FORMS["rebonato_1999"].matrix(19, *PIVOT_PARAMETERS["rebonato3"]), rank)
    fit = run_cascade(FORWARDS_2002, SWAPTIONS_2002, factors, "triangular", allow_negative=True)
    assert_volatilities(fit, f"eur_2002-02-01_sigma_cca_rebonato3_rank{rank}", 0.0007)


@pytest.mark.parametrize("rank", [2, 10])
def test_terminal_correlations_of_2002(rank):
    factors = reduce_by_angles(FORMS["sc2"].matrix(19, *PIVOT_PARAMETERS["sc2"]), rank)
    fit = run_cascade(FORWARDS_2002, SWAPTIONS_2002, factors, "rectangular", allow_negative=True)
    ours, _ = terminal_correlations(as_model(FORWARDS_2002, fit), 10)
    assert ours[:8, :8] == pytest.approx(
        table(f"eur_2002-02-01_terminal_correlation_sc2_rank{rank}").to_numpy(), abs=0.001
    )


def published_inputs(name):
    """The date, forwards, swaption matrix, factors and version of the cascade that give a published table."""
    if name == "2000-05-16_sigma_endogenous":
        return date(2000, 5, 16), FORWARDS_2000, table("eur_2000-05-16_swaption_vols"), FACTORS_2000, "endogenous"
    if name == "2000-05-16_sigma_rcca":
        matrix = table("eur_2000-05-16_swaption_vols_interpolated_4dp")
        return date(2000, 5, 16), FORWARDS_2000, matrix, FACTORS_2000, "rectangular"
    if name == "2002-02-01_sigma_endogenous_historical":
        matrix = SWAPTIONS_2002.loc[[1, 2, 3, 4, 5, 7, 10]]
        return date(2002, 2, 1), FORWARDS_2002, matrix, np.linalg.cholesky(HISTORICAL), "endogenous"
    correlation = FORMS["rebonato_1999"].matrix(19, *PIVOT_PARAMETERS["rebonato3"])
    return date(2002, 2, 1), FORWARDS_2002, SWAPTIONS_2002, reduce_by_angles(correlation, int(name[-1])), "triangular"


@pytest.mark.parametrize(
    ("name", "tolerance", "negative"),
    [
        ("2000-05-16_sigma_endogenous", 0.0005, False),
        ("2000-05-16_sigma_rcca", 0.0005, True),
        ("2002-02-01_sigma_endogenous_historical", 0.0015, False),
        ("2002-02-01_sigma_cca_rebonato3_rank7", 0.0007, True),
        ("2002-02-01_sigma_cca_rebonato3_rank4", 0.0007, False),
    ],
)
def test_a_run_reproduces_the_published_cascades(name, tolerance, negative):
    market = published_market(*published_inputs(name))
    if negative:
        with pytest.raises(EngineError, match="negative root"):
            _ = market.lmm
        market = allowing_negative_roots(*published_inputs(name))
    assert (market.lmm.method, market.lmm.problems) == ("cascade", ())
    ours = assert_volatilities(market.lmm.model, f"eur_{name}", tolerance)
    assert (ours < 0).sum() == (table(f"eur_{name}").to_numpy() < 0).sum()


@pytest.mark.parametrize(
    ("name", "gaps"),
    [
        ("2000-05-16_sigma_endogenous", (0.0023, 0.0011, 0.0022)),
        ("2000-05-16_sigma_rcca", (0.0023, 0.0022, 0.0026)),
        ("2002-02-01_sigma_endogenous_historical", (0.0031, 0.0014, 0.0035)),
        ("2002-02-01_sigma_cca_rebonato3_rank7", (0.0038, 0.0035, 0.0042)),
        ("2002-02-01_sigma_cca_rebonato3_rank4", (0.0031, 0.0014, 0.0035)),
    ],
)
def test_refined_weights_and_real_dates_leave_the_documented_gaps(name, gaps):
    expected = table(f"eur_{name}").to_numpy()
    real = Calendar("WeekendsOnly")
    conventions = (None, "refined_weights"), (real, "constant_weights"), (real, "refined_weights")
    for convention, gap in zip(conventions, gaps, strict=True):
        model = allowing_negative_roots(*published_inputs(name), *convention).lmm.model
        ours = model.volatilities.T[1 : len(expected) + 1, : expected.shape[1]]
        assert np.nanmax(np.abs(ours - expected)) == pytest.approx(gap, abs=0.0001)


@pytest.mark.parametrize("rank", [2, 10])
def test_a_run_reproduces_the_terminal_correlations_of_2002(rank):
    factors = reduce_by_angles(FORMS["sc2"].matrix(19, *PIVOT_PARAMETERS["sc2"]), rank)
    market = allowing_negative_roots(date(2002, 2, 1), FORWARDS_2002, SWAPTIONS_2002, factors, "rectangular")
    ours, _ = terminal_correlations(market.lmm.model, 10)
    expected = table(f"eur_2002-02-01_terminal_correlation_sc2_rank{rank}").to_numpy()
    assert ours[:8, :8] == pytest.approx(expected, abs=0.001)


@pytest.mark.parametrize(("name", "theirs"), [("rebonato_1999", "rebonato3"), ("sc3", "sc3"), ("sc2", "sc2")])
def test_pivot_parameters(name, theirs):
    assert through_pivots(FORMS[name], 19, *PIVOTS) == pytest.approx(PIVOT_PARAMETERS[theirs].to_numpy(), abs=2e-5)


@pytest.mark.parametrize(
    ("measure", "how", "scale"), [("rmse", "absolute", 1), ("relative_rmse", "relative", HISTORICAL)]
)
def test_the_errors_of_rebonatos_form(measure, how, scale):
    shape = FORMS["rebonato_1999"]
    expected = table("eur_2002-02-01_rebonato3_errors").loc[measure]
    for parameters, error in (
        (fit_form(shape, HISTORICAL, how), expected["fitted"]),
        (PIVOT_PARAMETERS["rebonato3"], expected["pivot"]),
    ):
        assert np.sqrt(np.mean(((shape.unchecked(19, *parameters) - HISTORICAL) / scale) ** 2)) == pytest.approx(
            error, abs=0.001
        )


@pytest.mark.parametrize("how", ["absolute", "relative", "pivots"])
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("exponential", (0.3, 0.15)), ("rebonato_1999", (0.25, 0.002, 0.2)), ("rebonato_2005", (0.3, 0.2, 0.05)),
        ("sc2", (0.3, 0.7)), ("sc3", (0.004, 0.002, 0.04)), ("sc_linear", (0.5, 0.2)),
    ],
)  # fmt: skip
def test_every_form_is_recovered(name, parameters, how):
    assert fit_form(FORMS[name], FORMS[name].matrix(19, *parameters), how) == pytest.approx(parameters, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "size", "parameters"), [("rebonato_1999", 19, (0.3, 0.01, 0.2)), ("rebonato_2005", 30, (0, 0.1, 0.2))]
)
def test_parameters_that_give_no_correlation_are_refused(name, size, parameters):
    with pytest.raises(EngineError, match="no negative eigenvalue"):
        FORMS[name].matrix(size, *parameters)


@pytest.mark.parametrize(
    ("rank", "errors"), [(2, (27.059, 19.606, 19.139)), (4, (8.970, 4.790, 4.507)), (7, (2.413, 1.028, 0.979))]
)
def test_rank_reductions(rank, errors):
    reduced = [reduce(HISTORICAL, rank) for reduce in REDUCTIONS.values()]
    assert [((factors @ factors.T - HISTORICAL) ** 2).sum() for factors in reduced] == pytest.approx(errors, abs=0.001)


def test_infra_correlations():
    rows = table("eur_2002-02-01_infra_correlations")
    parts = 0.5 * np.repeat(rows[["annualised_caplet_vol"]].to_numpy(), 2, axis=1)
    ours = infra_correlation(parts, rows.swaption_vol_1y.to_numpy())
    assert ours == pytest.approx(rows.infra_correlation, abs=0.015)
    assert annualise(parts[1], ours[1]) == pytest.approx(rows.swaption_vol_1y[2])
    assert rate_shares(np.array([0.04, 0.06]), np.full(2, 0.5)) * [0.04, 0.06] == pytest.approx([0.0206, 0.0306])


def caplet_targets():
    caplets = Swaptions.yearly(with_first(FORWARDS_2000), np.arange(20), np.ones(20, dtype=int))
    return Targets.of_black(replace(caplets, expiries=caplet_expiries(20)), with_first(CAPLETS_2000))


def test_the_abcd_fit_of_2000():
    a, b, c, d, expected = table("eur_2000-05-16_abcd_fit").reset_index().iloc[0]
    time_to_fixing = (np.arange(19_000) + 0.5) / 1000

    def error(**shape):
        variances = np.cumsum(abcd(time_to_fixing, **shape) ** 2)[999::1000] / 1000
        return ((CAPLETS_2000**2 * np.arange(1, 20) - variances) ** 2).sum()

    assert error(a=a, b=b, c=c, d=d) == pytest.approx(expected, abs=5e-8)
    assert error(slope=a, decay=b, long=c, excess=d) == error(a=a, b=b, c=c, d=d)
    fit = fit_parametric(caplet_targets(), Abcd(), GivenFactors(with_first(FACTORS_2000)), 20)
    assert error(**Abcd().natural(fit.unknowns)) <= 0.0003143


@pytest.mark.parametrize("name", ["constant", "abcd", "abcd_time", "separable"])
def test_every_structure_matches_the_caplets(name):
    targets = caplet_targets()
    factors = with_first(FACTORS_2000)
    if name == "constant":
        fit = fit_constant(targets.variances, factors)
    else:
        fit = fit_parametric(targets, find_shape(name, 20), GivenFactors(factors), 20)
    assert targets.swaptions.variances(as_model(FORWARDS_2000, fit))[1:] == pytest.approx(
        CAPLETS_2000**2 * np.arange(1, 20)
    )
    assert fit.volatilities.min() > 0


def test_hulls_homogeneous_bootstrap():
    caplets = np.array([15.50, 18.25, 17.91, 17.74, 17.27, 16.79, 16.30, 16.01, 15.76, 15.54]) / 100
    fit = fit_homogeneous(with_first(caplets**2 * np.arange(1, 11)), np.ones((11, 1)))
    assert 100 * fit.volatilities[::-1, 10] == pytest.approx(
        [15.50, 20.64, 17.21, 17.22, 15.25, 14.15, 12.98, 13.81, 13.60, 13.40], abs=0.005
    )
    with pytest.raises(EngineError, match="fixes in 2 years"):
        fit_homogeneous(np.array([0.1, 0.25, 0.045]), np.ones((3, 1)))


def test_the_formulas_on_the_calibration_of_2000():
    model = as_model(FORWARDS_2000, endogenous_2000())
    for row in table("computed_eur_2000-05-16_mc_reference").reset_index().itertuples():
        span = slice(row.expiry, row.expiry + row.tenor)
        swap = ForwardSwap(model.forwards[span], np.ones(row.tenor))
        vectors = model.vectors[: row.expiry, span]
        covariance = np.einsum("cif,cjf->ij", vectors, vectors) / row.expiry
        ours = (
            constant_weights_variance(swap, covariance) ** 0.5,
            refined_weights_variance(swap, covariance) ** 0.5,
            swap.rate,
        )
        assert ours == pytest.approx((row.vol_constant_weights, row.vol_refined_weights, row.swap_rate), abs=1e-5)


def zar_points(weight):
    history, quotes = (
        table(f"zar_2014-12_{name}_swaption_vols").reset_index().to_numpy().T for name in ("historical", "market")
    )
    return Points(*history, np.ones(history.shape[1])).with_quotes(Points(*quotes, np.full(5, weight)))


def misses(points, x):
    errors = form(x, points.expiries, points.tenors) - points.volatilities
    return np.linalg.norm(points.scales * errors), np.abs(errors[-5:])


@pytest.mark.parametrize(("weight", "error"), [(1, 0.02725), (10, 0.02118), (100, 0.00937)])
def test_the_smoothing_of_the_zar_matrix(weight, error):
    points = zar_points(weight)
    rms, at_quotes = misses(points, smooth(points, table("zar_2014-12_smoothing_parameters").w10.to_numpy()))
    assert rms == pytest.approx(error, abs=1e-5)
    assert at_quotes == pytest.approx(table("zar_2014-12_smoothing_abs_errors")[f"w{weight}"].to_numpy(), abs=0.002)
    assert misses(points, smooth(points, find_anchor(points)))[0] < 1.1 * error


def test_smoothing_removes_the_negative_roots_of_2000():
    matrix = table("eur_2000-05-16_swaption_vols_interpolated_4dp")
    expiries, tenors = cascade_swaptions(range(1, 11), 10, "rectangular", 20)
    points = Points(1.0 * expiries, 1.0 * tenors, matrix.to_numpy().ravel(), np.ones(100))
    smoothed = form(smooth(points, find_anchor(points)), points.expiries, points.tenors)
    targets = Targets.of_black(Swaptions.yearly(with_first(FORWARDS_2000), expiries, tenors), smoothed)
    assert np.abs(smoothed - points.volatilities).max() < 0.01
    assert cascade(targets, tenors, with_first(FACTORS_2000)).volatilities.min() > 0
