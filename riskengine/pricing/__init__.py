"""Valuing trades: each kind of claim has one pricer, which takes all its claims together."""
