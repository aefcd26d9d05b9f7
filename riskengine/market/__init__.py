"""Quotes and fixings, and the curve and swaption cube built from them."""
