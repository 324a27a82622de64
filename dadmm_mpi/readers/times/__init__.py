"""Dates, times of day and time zones in a table's cells."""
