"""The estimator that compares arms within blocks, with least squares for the other covariates and no folds."""
