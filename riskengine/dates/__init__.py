"""Tenors, calendars, day counts, schedules and the conventions of indices.

QuantLib is used in this package alone. Its objects do not pickle, so only plain dates and arrays are handed out.
"""
