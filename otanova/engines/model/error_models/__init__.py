"""The errors that an effect can be judged against. Start at `choice.py`.

Each is a function from a `Fit` and the `Loads` of some hypotheses to an `ErrorTerm`.
"""
