"""Cautions, outliers, and the refits of `check()`."""
