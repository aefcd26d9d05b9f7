"""Hedging a sold swaption: the strategies, their ledger, and the simulated and historical markets they are tried in.

Amounts are for a notional of one, in units of the numeraire: the bond that matures when the sold option expires. An
option's "deviation" is its volatility times the square root of the years to its expiry. `swaps.py` explains the array
axes `case`, `period` and `lane`.
"""
