"""From quotes to a market: the curve, the swaption cube and the LMM, each layer built on those below it."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import Any, TypeVar

from riskengine.errors import EngineError
from riskengine.lmm.calibration import LmmCalibration, calibrate_lmm
from riskengine.lmm.correlation import Correlation, estimate_correlation
from riskengine.market.bootstrap import bootstrap
from riskengine.market.cube import Cube, fit_cube
from riskengine.market.curve import Curve
from riskengine.market.fixings import Fixings
from riskengine.market.quotes import Quotes
from riskengine.settings import LmmSettings, Settings

Layer = TypeVar("Layer")


class History:
    """What a market knows of the past: fixings, and the curves up to its date that the correlation is estimated from.

    Moving quotes leaves it alone.
    """

    def __init__(self, fixings: Fixings | None = None, curves: Sequence[Curve] = ()) -> None:
        self.fixings = fixings or Fixings()
        self.curves = tuple(sorted(curves, key=lambda curve: curve.day))
        self._correlations: dict[tuple[int, LmmSettings], Correlation] = {}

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
        self._layers: dict[str, Any] = {}

    @property
    def day(self) -> date:
        return self.quotes.day

    @property
    def curve(self) -> Curve:
        return self._layer("curve", lambda: bootstrap(self.quotes.curve))

    @property
    def cube(self) -> Cube:
        return self._layer("cube", lambda: fit_cube(self.quotes.volatilities, self.curve, self.settings))

    @property
    def lmm(self) -> LmmCalibration:
        lmm = self.settings.lmm
        return self._layer("lmm", lambda: calibrate_lmm(self.cube, lambda n: self.history.correlation(n, lmm), lmm))

    def _layer(self, name: str, build: Callable[[], Layer]) -> Layer:
        if name not in self._layers:
            try:
                self._layers[name] = build()
            except EngineError as error:
                self._layers[name] = error  # kept, so that a thousand trades do not each repeat a failing fit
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
