"""The machinery of EMOS: its predictors, and the maximum likelihood fit."""
