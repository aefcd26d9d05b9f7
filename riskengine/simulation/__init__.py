"""Monte Carlo for the LIBOR market model: random numbers, evolution, payoffs, regression and the adjoint.

The modules share these words:
    block: The `LANES` paths that are simulated together.
    lane: One path of a block. It is the last axis of an array.
    paths: A block's shifted forwards `[row, forward, lane]`. Row 0 is today, and row s + 1 follows step s.
    shocks: A block's Brownian increments `[step, factor, lane]`, scaled to a variance of one.
    slot: A step's place among the random numbers, which it keeps from one valuation date to the next.
    deflator: The factor that turns a payment on a path into its contribution to today's value.
    by_x: The derivative of a result to x.
    pull back: To apply the chain rule backwards, from derivatives to outputs to derivatives to inputs.
"""
