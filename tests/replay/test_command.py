import json

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

from streamq.cli.app import app
from streamq.errors import StreamqError
from tests.support.rollout_files import START, rollout_frame


def replay(*arguments):
    return CliRunner().invoke(app, ["replay", *map(str, arguments)], catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    rollout_frame().write_csv(path := tmp_path_factory.mktemp("replay") / "events.csv")
    return path


def test_every_alert_and_every_change_of_decision(path):
    found = json.loads(replay(path, "--json", "--interval", "1m"))
    changes = [(one["decision"], (one["started"] - START) / 60) for one in found["decisions"]]
    assert [one for one in changes if one[0] != "wait"] == [("roll_back", 2), ("promote", 13)]
    (alert,) = found["alerts"]
    (rolled_back,) = (one["time"] for one in found["decisions"] if one["decision"] == "roll_back")
    assert (alert["alert"], alert["arm"], alert["started"]) == (
        "arm_regression",
        "canary",
        rolled_back,
    )
    assert rolled_back <= START + 4 * 60
    assert START + 8 * 60 < alert["ended"] <= START + 11 * 60
    assert found["events"]["accepted"] == rollout_frame().height


def test_the_order_of_the_rows_and_files_does_not_matter(path, tmp_path):
    shuffled = rollout_frame().sample(fraction=1, shuffle=True, seed=0)
    shuffled.head(9000).write_csv(tmp_path / "a.csv")
    shuffled.tail(-9000).write_parquet(tmp_path / "b.parquet")
    text = replay(path, "--interval", "2m")
    assert "roll back: canary against control" in text
    assert replay(tmp_path / "b.parquet", tmp_path / "a.csv", "--interval", "2m") == text


def test_events_without_times_are_refused(tmp_path):
    pl.DataFrame({"user_id": np.arange(9), "value": 1}).write_csv(path := tmp_path / "events.csv")
    with pytest.raises(StreamqError, match="a replay needs times"):
        replay(path)
