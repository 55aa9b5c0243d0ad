"""The machinery that loads and scores blocks of ensembles."""
