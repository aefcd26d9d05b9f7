"""Term-structure models that follow the smile. Each adds a few parameters to an LMM, which gives it its level."""
