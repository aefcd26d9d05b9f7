"""Checks of a calibrated LMM, for a model validator."""
