"""Hedge backtests: their calibrations, their tasks on the cluster and the rows that they store."""
