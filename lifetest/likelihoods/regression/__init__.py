"""The likelihood of a regression: linear predictors, paths of covariates and random effects."""
