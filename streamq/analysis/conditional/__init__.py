"""Conditional quantiles: how a quantile of the value changes with other fields."""
