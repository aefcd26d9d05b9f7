"""Tenors, calendars, index conventions and schedules."""
