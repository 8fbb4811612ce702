"""Tests the note on a table whose rows all have more fields than its header."""

from pathlib import Path

import pytest
from click.testing import CliRunner

from streamq.cli.app import app
from tests.support.decoding import notes, read, values


@pytest.mark.parametrize("command", ["analyze", "check"])
def test_the_user_is_told_that_columns_may_be_shifted(
    tmp_path: Path, caplog: pytest.LogCaptureFixture, command: str
) -> None:
    caplog.set_level("INFO", "streamq")
    rows = "".join(f"u{i},/x?ids=1,2,200,{i},\n" for i in range(30))
    (path := tmp_path / "events.csv").write_text(f"user_id,url,code,value,error\n{rows}")
    result = CliRunner().invoke(app, [command, str(path)])
    assert result.exit_code == 0
    assert "columns may be shifted" in result.output + caplog.text


@pytest.mark.parametrize(
    ("header_end", "row_end", "expected"),
    [("", ",", {"extra_field": 1}), (",", ",", {}), ("", "", {})],
)
def test_rows_that_end_in_a_delimiter_are_read(
    tmp_path: Path, header_end: str, row_end: str, expected: dict[str, int]
) -> None:
    (path := tmp_path / "events.csv").write_text(
        f"user_id,value{header_end}\na,1{row_end}\nb,2{row_end}\n"
    )
    batches = read(path)
    assert (values(*batches), notes(*batches)) == ([1, 2], expected)
