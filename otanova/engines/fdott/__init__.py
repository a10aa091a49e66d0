"""FDOTT: histograms, null models and statistics. Start at `fdott.py`."""
