"""Valuing trades. A table gives the pricer of each claim and model, which takes all its claims together."""
