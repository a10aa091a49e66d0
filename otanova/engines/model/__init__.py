"""The linear model under every design. Start at `fitted.py`.

designs.py        an experiment → a `Design`: the model matrix, subjects, groups and strata
least_squares.py  a `Design` → a `LinearModel`; `mixed.py` does that where subjects have gaps
weights.py        the same with weights for each coordinate; `log_linear.py` finds those of counts
loads.py          a hypothesis → the weights that it puts on the observations
error_models/     the errors that an effect can be judged against, and the rule that chooses
f_tests.py        the result: estimates, variances and df, and from them p-values and intervals
"""
