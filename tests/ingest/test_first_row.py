"""Tests that a first row of words is data if it resembles the rows below."""

from pathlib import Path

import pytest

from streamq.errors import ConfigError
from tests.support.decoding import read, rejected, values


def write(folder: Path, first: str) -> Path:
    rows = "".join(f"c{i},{['test', 'stable'][i % 2]},{i}\n" for i in range(1, 13))
    (folder / "events.csv").write_text(f"{first}\n{rows}")
    return folder / "events.csv"


@pytest.mark.parametrize("first", ["alice,stable,failed", "alice,test,error", "c0,other,failed"])
def test_a_first_row_without_a_number_is_rejected_and_never_shown(
    tmp_path: Path, first: str
) -> None:
    path = write(tmp_path, first)
    assert rejected(*read(path, user="1", value="3")) == [(1, "not_a_number")]
    with pytest.raises(ConfigError, match="no header"):
        read(path)


@pytest.mark.parametrize("first", ["wer,wo,dauer", "customer,test,timeout", "c1x,b,c", "v1,v2,v3"])
def test_a_header_is_still_a_header(tmp_path: Path, first: str) -> None:
    batches = read(write(tmp_path, first), user="1", value="3")
    assert (len(values(*batches)), rejected(*batches)) == (12, [])
