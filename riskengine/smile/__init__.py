"""Term-structure models that follow the smile. Each adds a few parameters to an LMM that is fitted at the money."""
