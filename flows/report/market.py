"""The report's section on an index's calibration: how it looks today, how well it fits, and how it has moved."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from flows.report.data import ReportData, columns_by_key
from flows.report.parts import COLOURS, Axis, Chart, ReportSection, chart, heat_map, line
from riskengine.errors import EngineError
from riskengine.formulas.sabr_checks import estimate_beta
from riskengine.market.keys import Strike

_NODES = ((0.25, 10), (1, 1), (5, 5), (10, 10))  # the expiries and tenors to chart, in years
_NORMAL_AXIS = Axis("Normal volatility (bp a year)")
_DATE_AXIS = Axis("Date", "date")


def calibration(data: ReportData, index: str) -> ReportSection:
    """Return an index's section of its curve, fit errors, smiles, LMM volatilities and correlation, and their history.

    A chart whose rows are not stored is left out.
    """
    makers = _curve, _fit_errors, _smiles, _term_structure, _correlation, _over_time
    return ReportSection(f"{index} calibration", [part for make in makers for part in make(data, index)])


def _curve(data: ReportData, index: str) -> Iterator[Chart]:
    sql = """select date, (pillar - date) / 365, 100 * zero_rate from curves where rate_index = $i
        qualify dense_rank() over (order by date desc) <= 2 order by date desc, pillar"""
    curves = columns_by_key(data.history_rows(sql, i=index))
    years, rates = np.array(curves[data.day])
    forwards = np.diff(years * rates, prepend=0) / np.diff(years, prepend=0)
    traces = [
        line(f"Zero, {day}", *points, line={"dash": "solid" if day == data.day else "dot"})
        for day, points in curves.items()
    ]
    traces.append(
        line("Forward between pillars", [0, *years], [forwards[0], *forwards], line={"shape": "vh", "width": 1})
    )
    yield chart("Curve", traces, Axis("Maturity (years)"), Axis("Continuous rate (%)"))


def _fit_errors(data: ReportData, index: str) -> Iterator[Chart]:
    sql = (
        "select kind like 'swaption%', coalesce(expiry, '0D'), tenor, error_bp from fit where rate_index = $i and "
        "model = 'lmm'"
    )
    for swaptions, (expiries, tenors, errors) in columns_by_key(data.rows(sql, i=index)).items():
        x = Axis("Tenor", "category", data.sorted_by_years(tenors))
        y = Axis("Expiry", "category", data.sorted_by_years(expiries))
        note = (
            f"Model less market at the money, in normal volatility. RMS {np.sqrt(np.mean(np.square(errors))):.2f} bp."
        )
        title = f"LMM fit errors: {'swaptions' if swaptions else 'caps'}"
        yield chart(title, [heat_map(tenors, expiries, errors, "bp")], x, y, note)


def _nearest_nodes(data: ReportData, places: list[tuple]) -> list[tuple]:
    """Return the pairs of expiry and tenor that are nearest to those of `_NODES`, in the logarithms of their years."""
    logs = np.log([[data.years(label) + 0.01 for label in place] for place in places])
    return (
        list(dict.fromkeys(places[np.abs(logs - np.log(node)).sum(axis=1).argmin()] for node in _NODES))
        if places
        else []
    )


def _smiles(data: ReportData, index: str) -> Iterator[Chart]:
    """Yield charts of quoted and fitted smiles, against absolute strikes if any is quoted so, or else offsets."""
    for family, title in (("swaption", "{} into {}"), ("cap", "{1} caps")):
        among = f"from fit where rate_index = $i and kind like '{family}%' and model != 'lmm'"
        places = data.rows(
            f"select coalesce(expiry, '0D'), tenor {among} group by all having count(distinct strike) > 2 order by all",
            i=index,
        )
        for expiry, tenor in _nearest_nodes(data, places):
            sql = (
                f"select model, strike, 1e4 * market, 1e4 * fitted, used {among} and coalesce(expiry, '0D') = $e and "
                "tenor = $t"
            )
            rows = [
                (model, Strike.parse(strike), *rest)
                for model, strike, *rest in data.rows(sql, i=index, e=expiry, t=tenor)
            ]
            relative = all(row[1].relative for row in rows)
            models = columns_by_key(
                sorted(
                    (m, k.value * (1e4 if relative else 100), *rest) for m, k, *rest in rows if k.relative == relative
                )
            )
            strikes, quoted, _, used = models.get("sabr") or models.get("caplets") or next(iter(models.values()))
            marker = {"color": "#222", "symbol": ["circle" if each else "x-open" for each in used]}
            traces = [line("Quotes", strikes, quoted, mode="markers", marker=marker)]
            traces += [
                line(name, x, y, line={"color": colour})
                for (name, (x, _, y, _)), colour in zip(models.items(), COLOURS, strict=False)
            ]
            x = Axis("Strike less forward (bp)" if relative else "Strike (%)")
            yield chart(
                f"Smile: {title.format(expiry, tenor)}",
                traces,
                x,
                _NORMAL_AXIS,
                "" if all(used) else "A cross is a quote left out.",
            )


def _term_structure(data: ReportData, index: str) -> Iterator[Chart]:
    sql = "select expiry, tenor, 100 * value from diagnostics where rate_index = $i and diagnostic = 'term_structure'"
    traces = [
        line(f"In {horizon}" if data.years(horizon) else "Today", map(data.years, tenors), values)
        for horizon, (tenors, values) in columns_by_key(data.rows(sql, i=index)).items()
    ]
    if traces:
        x = Axis("Time to the forward's fixing (years)")
        y = Axis("Shifted Black volatility (%)")
        yield chart("How the LMM's volatility term structure evolves", traces, x, y)


def _correlation(data: ReportData, index: str) -> Iterator[Chart]:
    sql = "select name, value from parameters where rate_index = $i and model = 'lmm' and name like 'factor%'"
    if len(factors := np.array([values for (values,) in columns_by_key(data.rows(sql, i=index)).values()])):
        years = list(range(factors.shape[1]))
        axis = Axis("Forward's start (years)")
        trace = heat_map(years, years, (factors.T @ factors).round(3), "", signed=False)
        yield chart(
            "The LMM's correlation", [trace], axis, axis, f"Between yearly forwards, with {len(factors)} factors."
        )


def _over_time(data: ReportData, index: str) -> Iterator[Chart]:
    among = "from parameters where rate_index = $i and model = 'sabr'"
    nodes = [
        " into ".join(place)
        for place in _nearest_nodes(data, data.rows(f"select distinct expiry, tenor {among} order by all", i=index))
    ]
    names = ("atm_volatility", "rho", "nu", "forward", "shift")
    columns = ", ".join(f"max(value) filter (name = '{name}')" for name in names)
    sql = (
        f"select expiry || ' into ' || tenor as node, date, {columns} {among} and list_contains($nodes, node) group by "
        "all order by all"
    )
    found = columns_by_key(data.history_rows(sql, i=index, nodes=nodes)) if nodes else {}
    for column, (title, scale, axis) in enumerate(
        (
            ("Volatility at the money", 1e4, _NORMAL_AXIS),
            ("SABR's rho", 1, Axis("Correlation")),
            ("SABR's nu", 100, Axis("Volatility of volatility (% a year)")),
        ),
        1,
    ):
        if traces := [line(node, found[node][0], scale * np.array(found[node][column])) for node in nodes]:
            yield chart(
                f"{title} over time",
                traces,
                _DATE_AXIS,
                axis,
                _beta_note(found) if column == 1 else "",
                showlegend=True,
            )
    sql = (
        "select model, date, sqrt(avg(error_bp ** 2)) from fit where rate_index = $i and used and model not in "
        "('curve', 'caplets') group by all order by all"
    )
    if traces := [line(model, *points) for model, points in columns_by_key(data.history_rows(sql, i=index)).items()]:
        yield chart(
            "Fit errors over time", traces, _DATE_AXIS, Axis("RMS error (bp of normal volatility)"), showlegend=True
        )


def _beta_note(nodes: dict[str, list[tuple]]) -> str:
    """Return a sentence on the SABR beta that each node's history implies, for those with 60 dates or more."""
    estimates = []
    for node, (days, volatilities, _, _, forwards, shifts) in nodes.items():
        with suppress(EngineError):
            rates = np.add(forwards, shifts)
            if len(days) >= 60 and (rates > 0).all():
                estimates.append(f"{estimate_beta(rates, volatilities / rates)[0]:.2f} for {node}")
    return f"This history implies a SABR beta of {', '.join(estimates)}." if estimates else ""
