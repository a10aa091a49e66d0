"""The tests. Each engine takes a design and responses, and returns numbers.

A constant that can move a p-value stands beside its rule. Unless it names a source, its value is
otanova's own choice. A test that it names fails without the rule, which does not show that the
value is the best. `benchmarks/calibration.py` and `benchmarks/counts.py` try them all together.
"""
