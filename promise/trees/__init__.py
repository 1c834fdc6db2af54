"""Histogram-based decision trees: binning, growing, boosting and prediction."""
