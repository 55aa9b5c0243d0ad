"""Ensembles: `plan` shapes a block, `loading` fills it, and `estimators` scores it."""
