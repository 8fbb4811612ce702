"""Reads how many spans a sampled one stands for, from the threshold in its trace state.

A sampler that keeps a share of the traces writes `ot=th:T`, where T is the first hex digits of the
fraction that it drops. So `th:e666` keeps a tenth.
"""

import numpy as np
import polars as pl

from streamq.arrays import Floats
from streamq.ingest.dictionary_encoder import dictionary_encode
from streamq.ingest.text_column import TextColumn

_THRESHOLD = r"(?:^|,)\s*ot=(?:[^,]*;)?th:([0-9a-fA-F]{1,14})\s*(?:[;,]|$)"
_DIGITS = 14


def sample_weights(trace_states: TextColumn) -> Floats:
    """A span with no threshold stands for itself."""
    weights = np.ones(len(trace_states))
    if len(rows := np.flatnonzero(trace_states.end > trace_states.start)):
        codes, states = dictionary_encode(trace_states.take(rows))
        text = pl.Series([state.decode(errors="replace") for state in states])
        digits = text.str.extract(_THRESHOLD).str.pad_end(_DIGITS, "0")
        dropped = digits.str.to_integer(base=16).fill_null(0).to_numpy()
        weights[rows] = (16**_DIGITS / (16**_DIGITS - dropped))[codes]
    return weights
