"""A model judged on labelled rows: scores, charts, importances, effects and coefficients."""
