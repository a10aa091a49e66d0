"""Plots. Importing anything here imports matplotlib."""
