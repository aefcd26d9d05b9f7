"""From quotes to a market: the curve, the swaption cube and the LMM, each layer built on those below it."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from copy import copy
from datetime import date
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

from riskengine.arrays import Matrix
from riskengine.errors import EngineError
from riskengine.lmm.calibration import LmmCalibration, calibrate_lmm, forward_count, lmm_nodes
from riskengine.lmm.correlation import Correlation, estimate_correlation
from riskengine.lmm.slopes import LmmSlopes
from riskengine.market.bootstrap import bootstrap, pillar_jacobian
from riskengine.market.cube import Cube, fit_cube
from riskengine.market.cube_slopes import cube_slopes
from riskengine.market.curve import Curve
from riskengine.market.fixings import Fixings
from riskengine.market.quotes import Quotes
from riskengine.market.slopes import Slopes
from riskengine.settings import LmmSettings, Settings

Layer = TypeVar("Layer")
Layers: TypeAlias = dict[Hashable, Any]  # calibrated layers, by their name and inputs


class History:
    """What a market knows of the past: fixings, and the curves up to its date that the correlation is estimated from.

    Moving quotes leaves it alone.
    """

    def __init__(self, fixings: Fixings | None = None, curves: Sequence[Curve] = ()) -> None:
        self.fixings = fixings or Fixings()
        self.curves = tuple(sorted(curves, key=lambda curve: curve.day))
        self._correlations: dict[tuple[int, LmmSettings], Correlation] = {}

    def with_fixings(self, fixings: Fixings) -> "History":
        """It shares this one's estimates."""
        history = copy(self)
        history.fixings = fixings
        return history

    def correlation(self, count: int, settings: LmmSettings) -> Correlation:
        if (count, settings) not in self._correlations:
            window = self.curves[-settings.correlation_window - 1 :]
            self._correlations[count, settings] = estimate_correlation(window, count, settings.shift)
        return self._correlations[count, settings]


class Market:
    """One index on one date.

    A layer is calibrated when it is first asked for, and raises `EngineError` if it cannot be.
    """

    def __init__(self, quotes: Quotes, history: History, settings: Settings) -> None:
        self.quotes, self.history, self.settings = quotes, history, settings
        self._origin: Market | None = None
        self._layers: dict[str, Any] = {}
        self._known: Layers = {}

    @property
    def day(self) -> date:
        return self.quotes.day

    def moved(self, quotes: Quotes, history: History | None = None, shared: Layers | None = None) -> "Market":
        """The market of other quotes. It reuses the layers whose inputs are this one's, and its fits start from these.

        Markets that are given the same `shared` dictionary also reuse each other's layers.
        """
        market = Market(quotes, history or self.history, self.settings)
        market._origin, market._known = self, {} if shared is None else shared
        return market

    @property
    def curve(self) -> Curve:
        return self._layer("curve", lambda: self.quotes.curve.content, lambda _: bootstrap(self.quotes.curve))

    @property
    def cube(self) -> Cube:
        return self._layer(
            "cube",
            lambda: (self.curve, self.quotes.volatilities.content),
            lambda start: fit_cube(self.quotes.volatilities, self.curve, self.settings, start),
        )

    @property
    def lmm(self) -> LmmCalibration:
        def correlation() -> Correlation:
            return self.history.correlation(forward_count(self.cube), self.settings.lmm)

        def inputs() -> Hashable:
            cube, nodes = self.cube, lmm_nodes(self.cube)
            points = cube.grid.expiry_axis, cube.grid.tenor_axis, nodes, cube.parameters[nodes, 0], correlation().matrix
            return self.curve, *(each.tobytes() for each in points)

        return self._layer(
            "lmm", inputs, lambda start: calibrate_lmm(self.cube, correlation(), self.settings.lmm, start)
        )

    @cached_property
    def curve_jacobian(self) -> Matrix:
        """Derivatives `[pillar, curve quote]` of the log discount factors."""
        return pillar_jacobian(self.quotes.curve, self.curve)

    @cached_property
    def cube_slopes(self) -> Slopes:
        return cube_slopes(self.cube)

    @cached_property
    def lmm_slopes(self) -> LmmSlopes:
        return LmmSlopes(self.lmm, self.cube, self.cube_slopes)

    def _layer(self, name: str, inputs: Callable[[], Hashable], build: Callable[[Any], Layer]) -> Layer:
        if name not in self._layers:
            key, start = (name, inputs()), None
            if self._origin:
                with suppress(EngineError):
                    start = getattr(self._origin, name)
            if self._origin and key in self._origin._known:
                self._known[key] = self._origin._known[key]
            if key not in self._known:
                try:
                    self._known[key] = build(start)
                except EngineError as error:
                    self._known[key] = error  # kept, so that a thousand trades do not each repeat a failing fit
            self._layers[name] = self._known[key]
        if isinstance(layer := self._layers[name], EngineError):
            raise EngineError(*layer.args)
        return layer


def calibrate(quotes: Quotes, history: History | None = None, settings: Settings | None = None) -> Market:
    history = history or History()
    if not quotes.index.calendar.is_open(quotes.day):
        raise EngineError(f"{quotes.day} is not a business day of {quotes.index.name}. Choose another date.")
    if history.curves and history.curves[-1].day > quotes.day:
        raise EngineError(f"the history has a curve of {history.curves[-1].day}, after {quotes.day}. Leave it out.")
    return Market(quotes, history, settings or Settings())
