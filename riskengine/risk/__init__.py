"""Sensitivities and P&L attribution, on trades and markets held in memory."""

from riskengine.risk.attribution import Attribution, attribute
from riskengine.risk.greeks import Sensitivities, TradeRisk, sensitivities

__all__ = ["Attribution", "Sensitivities", "TradeRisk", "attribute", "sensitivities"]
