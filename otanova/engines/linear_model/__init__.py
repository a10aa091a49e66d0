"""The linear model under every design. Start at `fitted.py`.

model_matrix.py   an experiment → a `Design`: the model matrix, subjects, groups and strata
least_squares.py  a `Design` → a `LinearModel`; `mixed_model.py` does that where subjects have gaps
weighted.py       the same with weights for each coordinate, such as those of counts
estimators.py     a hypothesis → the weights that its estimate puts on the observations
errors/           the errors that an effect can be judged against, and the rule that chooses
f_tests.py        the result: estimates, variances and df, and from them p-values
multiplicity.py   Tukey's, Dunnett's and Šidák's adjustments
"""
