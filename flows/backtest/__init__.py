"""Hedge backtests: their calibrations, their fan-out and the rows they store."""
