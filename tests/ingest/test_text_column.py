import numpy as np
import polars as pl
import pytest

from streamq.ingest.text_column import as_text


def strings(count):
    """Of every size around those at which Polars' layout changes, and some of them null."""
    rng = np.random.default_rng(0)
    texts = ["".join(rng.choice(list("ab\0é中"), rng.integers(30))) for _ in range(count)]
    return pl.Series([None if rng.random() < 0.1 else text for text in texts], dtype=pl.String)


def masked(series):
    """A null that is made in this way keeps the view of the string that it hides."""
    return pl.select(pl.when(pl.int_range(len(series)) % 3 > 0).then(series)).to_series()


@pytest.mark.parametrize(
    "change",
    [
        lambda s: s,
        lambda s: s.drop_nulls()[1001:1500],
        lambda s: s[7:900],
        lambda s: s[:0],
        lambda s: s.drop_nulls().gather([5, 5, 3000, 5, 0]),
        lambda s: s.drop_nulls().str.slice(2, 14),
        lambda s: s.str.head(2),
        lambda s: pl.concat([s[10:20], s[:0], s.drop_nulls()[2000:]], rechunk=False),
        lambda s: s.cast(pl.Categorical),
        lambda s: s.clear(4),
        masked,
    ],
)
def test_the_text_of_a_polars_column_is_that_of_its_strings(change):
    series = change(strings(4000))
    column = as_text(series)
    assert column.to_list() == [(text or "").encode() for text in series.to_list()]
    assert (column.end < len(column.data)).all()
    assert (column.end - column.start).sum() <= len(column.data), "no two fields share bytes"
