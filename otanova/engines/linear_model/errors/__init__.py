"""The errors that an effect can be judged against. Start at `choice.py`.

Each is a function from a `Fit` and the `Estimators` of some hypotheses to an `ErrorTerm`.
"""
