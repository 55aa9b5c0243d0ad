"""The internals of EMOS: the predictors, and the maximum likelihood fit."""
