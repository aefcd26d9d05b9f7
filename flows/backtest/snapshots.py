"""A backtest's calibrations: those in the store that are up to date, and the others computed.

Both are read back from table rows, so a result does not depend on what the store happened to hold.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flows.daily.calibrating import calibrate_group, market_of
from flows.daily.fingerprint import calibration_dependencies
from flows.daily.inputs import GroupInputs, MarketInputs
from flows.daily.market_plan import MarketPlan
from flows.daily.output import Output
from riskengine.dates.calendar import as_dates, years_from
from riskengine.dates.indices import RateIndex
from riskengine.dates.tenor import Tenor, is_tenor
from riskengine.hedging.snapshot import Snapshot
from riskengine.lmm.model import LiborModel
from riskengine.market.curve import Curve
from riskengine.market.smile_grid import SmileGrid
from riskengine.market.swaption_grid import expiry_date
from riskengine.settings import SabrSettings, Settings
from riskengine.smile.model import SmileModel
from storage.store.store import Store

NO_VOLATILITIES = "there are no swaption volatilities."


def stored_snapshot(store: Store, market: MarketPlan, day: date) -> Snapshot | None:
    """Return an index's calibration on a date from the store, or None if it has to be computed.

    The stored one must have the curve, the smiles and the LMM, and come from the current quotes, settings and models.
    """
    if not (manifest := store.manifest(day)) or manifest.dependencies is None:
        return None
    if any(manifest.dependencies.get(name, "") != text for name, text in calibration_dependencies(market, day).items()):
        return None
    curves = store.read("curves", day, manifest)
    parameters = store.read("parameters", day, manifest)
    if curves is None or parameters is None:
        return None
    snapshot = _from_rows(market.index, day, curves, parameters, market.settings, "")
    return snapshot if snapshot and snapshot.model and snapshot.smiles else None


def computed_snapshots(dates: Sequence[Sequence[GroupInputs]], settings: Settings) -> list[Snapshot | str]:
    """Calibrate an index on several dates. This runs on a worker.

    Args:
        dates: For each date, the index's inputs, followed by those of its discount index if it has any.
        settings: The engine's settings.

    Returns:
        Each date's snapshot, or the reason why it has no curve.
    """
    snapshots: list[Snapshot | str] = []
    for groups in dates:
        output = Output.merged(calibrate_group(each, settings).output for each in groups)
        quotes = groups[0].markets[0].quotes
        lack = next(
            (p.message for p in output.problems if (p.severity, p.scope) == ("error", "index")), NO_VOLATILITIES
        )
        curves = output.whole("curves")
        parameters = output.whole("parameters")
        snapshots.append(_from_rows(quotes.index, quotes.day, curves, parameters, settings, lack) or lack)
    return snapshots


def smile_model(inputs: MarketInputs, settings: Settings, name: str) -> SmileModel:
    """Calibrate the smile model called `name` to one date's inputs, and return it. This runs on a worker."""
    return market_of(inputs, settings).smile_model(name).model


def _from_rows(
    index: RateIndex, day: date, curves: pa.Table, parameters: pa.Table, settings: Settings, lack: str
) -> Snapshot | None:
    """Rebuild a snapshot from rows of `curves` and `parameters`, or return None if a curve is missing.

    `lack` is the reason that the snapshot gives if it has no smiles or no LMM.
    """
    own = curves.filter(pc.field("rate_index") == index.name)
    parameters = parameters.filter(pc.field("rate_index") == index.name)
    if not len(own) or not len(discount := curves.filter(pc.field("rate_index") == own["discount_index"][0])):
        return None
    both = pa.concat_tables([own, discount])
    spans = (0, len(own)), (len(own), None)
    pillars = as_dates(both["pillar"].to_pylist())
    logs = np.log(both["discount_factor"].to_numpy())
    curve = Curve(day, pillars, logs, settings.curve.smooth, *spans)
    sabr = _ModelParameters(parameters.filter(pc.field("model") == "sabr"))
    lmm = _ModelParameters(parameters.filter(pc.field("model") == "lmm"))
    smiles = _smiles(index, day, sabr) if sabr.values else None
    model = _model(lmm) if lmm.values else None
    return Snapshot(index, curve, smiles, model, "" if model and smiles else lack)


class _ModelParameters:
    """One model's parameters by name, in the order of their rows, and each name's distinct expiries and tenors."""

    def __init__(self, rows: pa.Table) -> None:
        self.values = {}
        self.expiries = defaultdict(list)
        self.tenors = defaultdict(list)
        for name in rows["name"].unique().to_pylist():
            own = rows.filter(pc.field("name") == name)
            self.values[name] = own["value"].to_numpy()
            self.expiries[name] = own["expiry"].unique().to_pylist()
            self.tenors[name] = own["tenor"].unique().to_pylist()


def _smiles(index: RateIndex, day: date, sabr: _ModelParameters) -> SmileGrid:
    values = sabr.values
    labels = [Tenor.parse(text) if is_tenor(text) else date.fromisoformat(text) for text in sabr.expiries["nu"]]
    return SmileGrid(
        SabrSettings(beta=values["beta"][0], shift=values["shift"][0]),
        years_from(day, [expiry_date(index, day, label) for label in labels]),
        np.array([Tenor.parse(text).years for text in sabr.tenors["nu"]]),
        np.column_stack([values["atm_volatility"], values["rho"] * values["nu"], values["nu"] ** 2]),
    )


def _model(lmm: _ModelParameters) -> LiborModel:
    values = lmm.values
    starts = [Tenor.parse(text).years for text in lmm.expiries["volatility"]]
    factors = np.column_stack([column for name, column in values.items() if name.startswith("factor_")])
    volatilities = values["volatility"].reshape(len(starts), -1)
    return LiborModel(float(values["shift"][0]), values["forward"], np.append(starts, np.inf), volatilities, factors)
