"""Reading market data and trades."""
