"""Quotes and fixings, and the curve, swaption cube and caplet surface that are built from them."""
