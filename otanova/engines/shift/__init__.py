"""The shift model: location, spread, shape and dependence. Start at `engine.py`."""
