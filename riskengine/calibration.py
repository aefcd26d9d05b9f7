"""From quotes to a market, in layers: the curve, the swaption cube and the caplets, the LMM, then smile models."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from copy import copy
from datetime import date
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

from riskengine.arrays import Matrix, Vector
from riskengine.errors import EngineError
from riskengine.lmm.calibration import LmmCalibration, calibrate_lmm, forward_count
from riskengine.lmm.estimates import Estimates
from riskengine.lmm.levels import AtmVolatilities
from riskengine.lmm.slopes import LmmJacobian
from riskengine.market.bootstrap import bootstrap, parallel_move, pillar_jacobian
from riskengine.market.caplets import Caplets, caplet_jacobian, fit_caplets
from riskengine.market.cube import Cube, fit_cube
from riskengine.market.cube_jacobian import cube_jacobian
from riskengine.market.curve import Curve
from riskengine.market.fixings import Fixings
from riskengine.market.jacobian import MarketJacobian
from riskengine.market.quotes import Quotes
from riskengine.settings import SMILE_MODELS, LmmSettings, Settings
from riskengine.smile.calibration import SmileCalibration, calibrate_smile

Layer = TypeVar("Layer")
Layers: TypeAlias = dict[Hashable, Any]  # calibrated layers, by their name and inputs


class History:
    """What a market knows of the past: fixings, and the curves up to its date that the correlation is estimated from.

    Moving quotes leaves it alone.
    """

    def __init__(self, fixings: Fixings | None = None, curves: Sequence[Curve] = ()) -> None:
        self.fixings = fixings or Fixings()
        self.curves = tuple(sorted(curves, key=lambda curve: curve.day))
        self._estimates: dict[tuple[int, LmmSettings], Estimates] = {}

    def with_fixings(self, fixings: Fixings) -> "History":
        """It shares this one's estimates."""
        history = copy(self)
        history.fixings = fixings
        return history

    def estimates(self, count: int, settings: LmmSettings) -> Estimates:
        if (count, settings) not in self._estimates:
            self._estimates[count, settings] = Estimates(self.curves, count, settings)
        return self._estimates[count, settings]


class Market:
    """One index on one date.

    A layer is calibrated when it is first asked for, and raises `EngineError` if it cannot be.
    """

    def __init__(self, quotes: Quotes, history: History, settings: Settings) -> None:
        self.quotes = quotes
        self.history = history
        self.settings = settings
        self._origin: Market | None = None
        self._like: Market | None = None
        self._layers: dict[str, Any] = {}
        self._known: Layers = {}
        self._nudged: dict[bytes, Market] = {}

    @property
    def day(self) -> date:
        return self.quotes.day

    def moved(
        self, quotes: Quotes, history: History | None = None, shared: Layers | None = None, like: "Market | None" = None
    ) -> "Market":
        """The market of other quotes. It reuses the layers whose inputs are this one's, and its fits start from these.

        Markets that are given the same `shared` dictionary also reuse each other's layers. With `like`, the LMM
        keeps to that market's method and optimum instead of this one's.
        """
        market = Market(quotes, history or self.history, self.settings)
        market._origin = self
        market._like = like
        market._known = {} if shared is None else shared
        return market

    def nudged(self, move: Vector) -> "Market":
        """With this added to the quotes. It is kept, so that all trades share its calibration."""
        if (key := move.tobytes()) not in self._nudged:
            self._nudged[key] = self.moved(self.quotes.moved(move))
        return self._nudged[key]

    @property
    def curve(self) -> Curve:
        return self._layer(
            "curve",
            lambda: self.quotes.curve.content,
            lambda _: bootstrap(self.quotes.curve, self.settings.curve.smooth),
        )

    @property
    def cube(self) -> Cube:
        return self._layer(
            "cube",
            lambda: (self.curve, self.quotes.swaptions.content),
            lambda start: fit_cube(self.quotes.swaptions, self.curve, self.settings, start),
        )

    @property
    def caplets(self) -> Caplets:
        quotes = self.quotes.caps
        return self._layer("caplets", lambda: (self.curve, quotes.content), lambda _: fit_caplets(quotes, self.curve))

    @cached_property
    def atm(self) -> AtmVolatilities:
        """Of the quotes that the LMM's calibration uses."""
        lmm = self.settings.lmm
        has_swaptions = len(self.quotes.swaptions)
        has_caps = len(self.quotes.caps)
        uses_caps = has_caps and (lmm.fit_caplets or lmm.calibration in ("caplets", "joint") or not has_swaptions)
        cube = self.cube if has_swaptions or not has_caps else None
        return AtmVolatilities.of(self.quotes.index, self.curve, cube, self.caplets if uses_caps else None)

    @property
    def lmm(self) -> LmmCalibration:
        def estimates() -> Estimates:
            return self.history.estimates(forward_count(self.atm, self.settings.lmm), self.settings.lmm)

        def build(start: LmmCalibration | None) -> LmmCalibration:
            return calibrate_lmm(self.atm, estimates(), self._like.lmm if self._like else start)

        return self._layer(
            "lmm", lambda: (self.atm.content, estimates().correlation.matrix.tobytes(), self._like), build
        )

    def smile_model(self, name: str) -> SmileCalibration:
        def build(start: SmileCalibration | None) -> SmileCalibration:
            cube = self.atm.cube
            atm = self.atm
            if len(self.quotes.caps) and not (cube and cube.has_shape.any()):
                atm = AtmVolatilities.of(self.quotes.index, self.curve, cube, self.caplets)
            return calibrate_smile(name, self.lmm, atm, self.settings.smile, start)

        return self._layer(name, lambda: (self.lmm, self.quotes.volatilities.content), build)

    @cached_property
    def curve_jacobian(self) -> Matrix:
        """Derivatives `[pillar, curve quote]` of the log discount factors."""
        return pillar_jacobian(self.quotes.curve, self.curve)

    @cached_property
    def parallel_move(self) -> Vector:
        """Of the curve quotes, when all rates rise by one."""
        return parallel_move(self.quotes.curve)

    @cached_property
    def cube_jacobian(self) -> MarketJacobian:
        return cube_jacobian(self.cube, len(self.quotes.volatilities))

    @cached_property
    def caplet_jacobian(self) -> MarketJacobian:
        return caplet_jacobian(self.caplets, len(self.quotes.swaptions))

    @cached_property
    def lmm_jacobian(self) -> LmmJacobian:
        atm = self.atm
        slopes = atm.jacobian(self.cube_jacobian if atm.cube else None, self.caplet_jacobian if atm.caplets else None)
        return LmmJacobian(self.lmm, slopes)

    def _layer(self, name: str, inputs: Callable[[], Hashable], build: Callable[[Any], Layer]) -> Layer:
        if name not in self._layers:
            key = name, inputs()
            start = None
            if self._origin:
                with suppress(EngineError):
                    start = self._origin.smile_model(name) if name in SMILE_MODELS else getattr(self._origin, name)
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
