"""Rows and columns of means and the like, which are no data."""
