"""The linear model under every design. Start at `fitted.py`.

model_matrix.py   an experiment → a `Design`: the model matrix, subjects, groups and strata
least_squares.py  a `Design` → a `LinearModel`; `mixed_model.py` does that where subjects have gaps
weighted.py       the same with weights for each coordinate, and the log-linear fit of counts
observations.py   a model and its values → a `Fit`: residuals and sums of squares
estimators.py     a hypothesis → the weights that its estimate puts on the observations
errors/           the errors that an effect can be judged against, and the rule that chooses
f_tests.py        the result: estimates, variances and df, and from them p-values
moderation.py     many responses borrow from each other's errors
multiplicity.py   Tukey's, Dunnett's and Šidák's adjustments
"""
