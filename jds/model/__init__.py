"""Formulas, priors and model spaces: a Survey and a Model in, a Target out."""
