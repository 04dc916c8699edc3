"""Engines turn a `Problem` into log-likelihoods and predictions for a batch of points."""
