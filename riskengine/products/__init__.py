"""Trades: their terms, their dates, what they pay, and the claims they consist of on any day of their life."""
