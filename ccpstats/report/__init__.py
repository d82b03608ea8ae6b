"""Summaries, markup and plots. They read a design and plain tables, and compute no statistic."""
