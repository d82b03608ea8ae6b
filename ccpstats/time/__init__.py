"""Time: reading dates, their order and spacing, the calendar, and which rows share a date."""
