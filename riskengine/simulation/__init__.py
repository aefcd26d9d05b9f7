"""Monte Carlo for the LIBOR market model: random numbers, evolution, payoffs and regression."""
