"""FDOTT: histograms, null models and statistics. Start at `engine.py`."""
