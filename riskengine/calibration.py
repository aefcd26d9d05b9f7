"""From quotes to a market, in layers: the curve, the swaption cube and the caplets, the LMM, then smile models."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from copy import copy
from datetime import date
from typing import Any, TypeAlias, TypeVar

from riskengine.arrays import Matrix, Vector
from riskengine.blas import one_blas_thread
from riskengine.caching import cached_property
from riskengine.errors import EngineError
from riskengine.lmm.calibration import LmmCalibration, calibrate_lmm, forward_count
from riskengine.lmm.estimates import Estimates
from riskengine.lmm.levels import AtmVolatilities
from riskengine.lmm.slopes import LmmJacobian
from riskengine.market.bootstrap import bootstrap, curve_content, implied_quotes, parallel_move, pillar_jacobian
from riskengine.market.caplets import Caplets, caplet_jacobian, fit_caplets
from riskengine.market.cube import Cube, fit_cube
from riskengine.market.cube_jacobian import cube_jacobian
from riskengine.market.curve import Curve
from riskengine.market.fixings import Fixings, FixingsByIndex
from riskengine.market.jacobian import MarketJacobian
from riskengine.market.quotes import Quotes
from riskengine.settings import SMILE_MODELS, LmmSettings, Settings
from riskengine.smile.calibration import SmileCalibration, calibrate_smile

Layer = TypeVar("Layer")
Layers: TypeAlias = dict[Hashable, Any]  # calibrated layers, by their name and inputs


class History:
    """What a market knows of the past. Moving the market's quotes leaves it alone.

    Args:
        fixings: The index's published rates.
        curves: Its curves up to the market's date, from which the LMM's correlation is estimated.
        curve_fixings: By index name, the fixings that curve quotes under way have locked in, such as futures on the
            discount index. For the market's own index, `fixings` serve unless it is named here.
    """

    def __init__(
        self, fixings: Fixings | None = None, curves: Sequence[Curve] = (), curve_fixings: FixingsByIndex | None = None
    ) -> None:
        self.fixings = fixings or Fixings()
        self.curves = tuple(sorted(curves, key=lambda curve: curve.day))
        self.curve_fixings = curve_fixings or {}
        self._estimates: dict[tuple[int, LmmSettings], Estimates] = {}

    def with_fixings(self, fixings: Fixings, curve_fixings: FixingsByIndex | None = None) -> "History":
        """A copy with other fixings, and other `curve_fixings` if given, which reuses the correlation estimates."""
        history = copy(self)
        history.fixings = fixings
        history.curve_fixings = self.curve_fixings if curve_fixings is None else curve_fixings
        return history

    def estimates(self, count: int, settings: LmmSettings) -> Estimates:
        """What an LMM of `count` yearly forwards takes from the past curves. Each estimate is made once."""
        if (count, settings) not in self._estimates:
            self._estimates[count, settings] = Estimates(self.curves, count, settings)
        return self._estimates[count, settings]


class Market:
    """One index on one date: its quotes, and the curve, volatilities and models that are calibrated to them.

    Make one with `calibrate`. A layer is calibrated when it is first asked for, and raises `EngineError` if it cannot
    be.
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
        self._parallel_only = False

    @property
    def day(self) -> date:
        """The date of the quotes."""
        return self.quotes.day

    def moved(
        self, quotes: Quotes, history: History | None = None, shared: Layers | None = None, like: "Market | None" = None
    ) -> "Market":
        """The market of other quotes. It reuses each layer whose inputs are unchanged, and its fits start from these.

        Args:
            quotes: The new quotes, which may be of another date.
            history: The new history, if it is not this market's.
            shared: A dictionary through which several moved markets reuse each other's layers.
            like: The market whose LMM method and optimum to keep to, if not this one's.
        """
        market = Market(quotes, history or self.history, self.settings)
        market._origin = self
        market._like = like
        market._known = {} if shared is None else shared
        return market

    def nudged(self, move: Vector) -> "Market":
        """The market with `move` added to the quotes. It is kept, so that all trades share its calibration."""
        if (key := move.tobytes()) not in self._nudged:
            self._nudged[key] = self.moved(self.quotes.moved(move))
        return self._nudged[key]

    def for_parallel_moves(self) -> "Market":
        """The same market, whose quicker `lmm_jacobian` is right only for moves of all curve quotes together."""
        market = copy(self)
        market._parallel_only = True
        vars(market).pop("lmm_jacobian", None)
        return market

    @property
    def curve(self) -> Curve:
        """The curve that reprices the curve quotes."""
        settings = self.settings.curve
        return self._layer(
            "curve",
            lambda: curve_content(self.quotes.curve, self.curve_fixings),
            lambda _: bootstrap(self.quotes.curve, settings.smooth, self.curve_fixings, settings.convexity),
        )

    @property
    def curve_fixings(self) -> FixingsByIndex:
        """By index name, the fixings that the curve quotes under way take."""
        return {self.quotes.index.name: self.history.fixings, **self.history.curve_fixings}

    def implied(self, quotes: Quotes, fixings: FixingsByIndex | None = None) -> Vector:
        """The decimal values that the curve gives for curve quotes of this date or a later one.

        Those under way take `fixings`, or else the `curve_fixings`. Raises `EngineError` if one is missing.
        """
        models = self.settings.curve.convexity
        return implied_quotes(quotes, self.curve, self.quotes.curve, fixings or self.curve_fixings, models)

    @property
    def cube(self) -> Cube:
        """The SABR smiles that are fitted to the swaption quotes."""
        return self._layer(
            "cube",
            lambda: (self.curve, self.quotes.swaptions.content),
            lambda start: fit_cube(self.quotes.swaptions, self.curve, self.settings, start),
        )

    @property
    def caplets(self) -> Caplets:
        """The caplet volatilities that are stripped from the cap quotes."""
        quotes = self.quotes.caps
        return self._layer("caplets", lambda: (self.curve, quotes.content), lambda _: fit_caplets(quotes, self.curve))

    @cached_property
    def atm(self) -> AtmVolatilities:
        """The volatilities at the money that the LMM is calibrated to."""
        lmm = self.settings.lmm
        has_swaptions = len(self.quotes.swaptions)
        has_caps = len(self.quotes.caps)
        uses_caps = has_caps and (lmm.fit_caplets or lmm.calibration in ("caplets", "joint") or not has_swaptions)
        cube = self.cube if has_swaptions or not has_caps else None
        return AtmVolatilities.of(self.quotes.index, self.curve, cube, self.caplets if uses_caps else None)

    @property
    def lmm(self) -> LmmCalibration:
        """The LIBOR market model, calibrated by the method that the settings name."""

        def estimates() -> Estimates:
            return self.history.estimates(forward_count(self.atm, self.settings.lmm), self.settings.lmm)

        def build(start: LmmCalibration | None) -> LmmCalibration:
            return calibrate_lmm(self.atm, estimates(), self._like.lmm if self._like else start)

        return self._layer(
            "lmm", lambda: (self.atm.content, estimates().correlation.matrix.tobytes(), self._like), build
        )

    def smile_model(self, name: str) -> SmileCalibration:
        """The calibration of the smile model of that name."""

        def build(start: SmileCalibration | None) -> SmileCalibration:
            cube = self.atm.cube
            atm = self.atm
            if len(self.quotes.caps) and not (cube and cube.has_shape.any()):
                atm = AtmVolatilities.of(self.quotes.index, self.curve, cube, self.caplets)
            return calibrate_smile(name, self.lmm, atm, self.settings.smile, start)

        return self._layer(name, lambda: (self.lmm, self.quotes.volatilities.content), build)

    @cached_property
    def curve_jacobian(self) -> Matrix:
        """The derivatives `[pillar, curve quote]` of the log discount factors."""
        return pillar_jacobian(self.quotes.curve, self.curve, self.curve_fixings, self.settings.curve.convexity)

    @cached_property
    def parallel_move(self) -> Vector:
        """How much each curve quote moves when all rates rise by one."""
        return parallel_move(self.quotes.curve)

    @cached_property
    def cube_jacobian(self) -> MarketJacobian:
        """The derivatives of the cube's parameters, three rows a node."""
        return cube_jacobian(self.cube, len(self.quotes.volatilities))

    @cached_property
    def caplet_jacobian(self) -> MarketJacobian:
        """The derivatives of the caplet surface's volatilities, and then of its strikes."""
        return caplet_jacobian(self.caplets, len(self.quotes.swaptions))

    @cached_property
    def lmm_jacobian(self) -> LmmJacobian:
        """What turns derivatives to the LMM's loadings into derivatives to the market."""
        atm = self.atm
        jacobian = atm.jacobian(self.cube_jacobian if atm.cube else None, self.caplet_jacobian if atm.caplets else None)
        along = self.curve_jacobian @ self.parallel_move if self._parallel_only else None
        return LmmJacobian(self.lmm, jacobian, along)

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
                    with one_blas_thread():
                        self._known[key] = build(start)
                except EngineError as error:
                    self._known[key] = error  # kept, so that a thousand trades do not each repeat a failing fit
            self._layers[name] = self._known[key]
        if isinstance(layer := self._layers[name], EngineError):
            raise EngineError(*layer.args)
        return layer


def calibrate(quotes: Quotes, history: History | None = None, settings: Settings | None = None) -> Market:
    """The market of one index on the date of its quotes. Each layer is calibrated when a trade first needs it.

    Args:
        quotes: The date's curve and volatility quotes, as decimals.
        history: Past fixings and curves. Without it, no running trade can be valued and the correlation is the default.
        settings: The model settings, or the defaults.

    Raises:
        EngineError: If the date is not a business day of the index, or the history holds a later curve.
    """
    history = history or History()
    if not quotes.index.calendar.is_open(quotes.day):
        raise EngineError(f"{quotes.day} is not a business day of {quotes.index.name}. Choose another date.")
    if history.curves and history.curves[-1].day > quotes.day:
        raise EngineError(f"the history has a curve of {history.curves[-1].day}, after {quotes.day}. Leave it out.")
    return Market(quotes, history, settings or Settings())
