"""Option formulas on arrays: Black, Bachelier, their inverses and SABR."""
