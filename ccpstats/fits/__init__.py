"""The statsmodels fits that ``ols()`` and ``glm()`` hand to the user."""
