"""Finds JSON that is inside other JSON: in a list, or encoded a second time as a string."""

import numpy as np

from streamq._kernels.decorators import kernel
from streamq._kernels.json_tokens import skip_space, string_end
from streamq._kernels.log_lines import trimmed
from streamq.arrays import Bytes, Ints

_QUOTE, _OBJECT, _ARRAY, _END_ARRAY = b'"{[]'


@kernel
def list_ends(data: Bytes, start: Ints) -> Ints:
    """Return the end of the valid JSON array at each start, or the start if the array is empty."""
    end = start.copy()
    for row in range(len(start)):
        pos, depth = skip_space(data, start[row] + 1, len(data)), 1
        if data[pos] == _END_ARRAY:
            continue
        while depth:
            byte = data[np.uint64(pos)]
            depth += (byte == _ARRAY) - (byte == _END_ARRAY)
            pos = string_end(data, pos + 1)[0] if byte == _QUOTE else pos + 1
        end[row] = pos
    return end


@kernel
def encoded_records(data: Bytes, start: Ints, end: Ints) -> Ints:
    """Return the span of each message's text if it is one string that opens an object or array.

    Any other message has an empty span. `data` must end in a control character.
    """
    spans = np.zeros((2, len(start)), np.int64)
    for row in range(len(start)):
        pos, stop = trimmed(data, start[row], end[row])
        pos = skip_space(data, pos, stop)
        if pos + 2 >= stop or data[pos] != _QUOTE:
            continue
        if data[pos + 1] == _OBJECT or data[pos + 1] == _ARRAY:
            after = string_end(data, pos + 1)[0]
            if after > 0 and skip_space(data, after, stop) == stop:
                spans[0, row], spans[1, row] = pos + 1, after - 1
    return spans
