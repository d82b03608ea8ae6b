"""The user's own formula, fitted by statsmodels in each regime."""
