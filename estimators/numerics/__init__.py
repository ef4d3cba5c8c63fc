"""Special functions and quantile tables."""
