"""Hedging a sold swaption: the strategies, their ledger, and the simulated and historical markets they are tried in."""
