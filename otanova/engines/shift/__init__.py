"""The shift model: location, spread, shape and dependence. Start at `shift_model.py`."""
