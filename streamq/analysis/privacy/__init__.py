"""One-off releases under differential privacy. docs/privacy.md states the guarantee.

Only `contributions`, `labels`, `mechanism` and `paper` see the events. The other modules read the
noisy counts and the settings alone, so whatever they work out spends no more privacy.
"""
