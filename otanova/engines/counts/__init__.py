"""Sequencing counts, described so that their depth plays no part. Start at `count_model.py`.

pseudobulks.py       an experiment → its samples; the matrix → each gene's sums in each sample
size_factors.py      what a sample adds to all of its genes
cell_variability.py  those sums → how much the true expression varies between a sample's cells
quasi_likelihood.py  the test of either part and its intervals, under the linear model's errors
empirical_bayes.py   what a gene learns from the others about its error

In this package a *cell* is a biological cell: one row of the matrix.
"""
