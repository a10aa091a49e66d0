"""From the engines to answers: estimates, p-values and findings. Start at `estimates.py`."""
