"""The estimator that models the instrument, the treatment and the outcome: cross-fitted for `dml`."""
