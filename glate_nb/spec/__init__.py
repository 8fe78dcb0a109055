"""Learners and cross-fitting: arrays in, predictions out."""
