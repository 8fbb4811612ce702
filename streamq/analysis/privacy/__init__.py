"""One-off releases under differential privacy. docs/explanation/privacy.md states the guarantee.

Only `contribution_bounds`, `series_selection`, `grouped_mechanism` and `per_user_mechanism` read
the events, which `release` passes to them. The other modules read only the noisy counts and the
settings, so what they compute spends no further privacy budget.
"""
