"""One row of numbers for each dose curve or time course. Start at `fitting.py`."""
