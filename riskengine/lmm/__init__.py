"""The shifted LIBOR market model: its correlation, its volatilities and their calibration."""
