"""Reads how many spans a sampled one stands for, from the threshold in its trace state.

A sampler that keeps a share of the traces writes `ot=th:T`, where T is the first hex digits of the
fraction that it drops. So `th:e666` keeps a tenth.
"""

import numpy as np
import polars as pl

from streamq.arrays import Floats
from streamq.ingest.dictionary_encoder import dictionary_encode
from streamq.ingest.text_column import TextColumn

_HEX = "([0-9a-fA-F]{1,14})"
_IN_TRACE_STATE = rf"(?:^|,)\s*ot=(?:[^,]*;)?th:{_HEX}\s*(?:[;,]|$)"
_DIGITS = 14


def sample_weights(trace_states: TextColumn) -> Floats:
    """A span with no threshold stands for itself."""
    return _weights(trace_states, _IN_TRACE_STATE)


def threshold_weights(thresholds: TextColumn) -> Floats:
    """The weights of log records, whose threshold is an attribute with only the digits."""
    return _weights(thresholds, f"^{_HEX}$")


def _weights(texts: TextColumn, pattern: str) -> Floats:
    weights = np.ones(len(texts))
    if len(rows := np.flatnonzero(texts.end > texts.start)):
        codes, distinct = dictionary_encode(texts.take(rows))
        text = pl.Series([one.decode(errors="replace") for one in distinct])
        digits = text.str.extract(pattern).str.pad_end(_DIGITS, "0")
        dropped = digits.str.to_integer(base=16).fill_null(0).to_numpy()
        weights[rows] = (16**_DIGITS / (16**_DIGITS - dropped))[codes]
    return weights
