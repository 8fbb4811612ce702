import json

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

import streamq
from streamq.analysis.fit_bins import fit_bins, fit_edges, histograms_by_metric
from streamq.cli.app import app
from streamq.errors import ConfigError, StreamqError
from streamq.events import SeriesKey
from streamq.sketch.bin_file import read_bins
from tests.support.events import KEY, traffic
from tests.support.monitors import Monitor
from tests.support.noise import events_of
from tests.support.snapshots import clustered

USERS, VALUES = clustered(0, 10_000)


def histograms(values, keys=(KEY,), series=0, binned=None):
    zeros = np.zeros(len(values), int)
    found = histograms_by_metric([events_of(keys, zeros + series, zeros, values, binned)])
    return list(found.values())


def shares(layout, values):
    return np.histogram(values, layout.edges)[0] / len(values)


def test_even_bins_lie_at_the_quantiles_of_the_history():
    layout = fit_edges(histograms(VALUES), 50)
    assert layout.edges == pytest.approx(np.quantile(VALUES, np.linspace(0, 1, 51)), rel=1.1e-3)
    assert not layout.clipped(layout.index(VALUES)).any()


def test_focused_bins_are_finer_at_each_quantile_and_leave_no_wide_gap():
    focus = [0.5, 0.95, 0.999]
    layout = fit_edges(histograms(VALUES), 100, focus)
    held = shares(layout, VALUES)
    at_focus = held[np.searchsorted(layout.edges, np.quantile(VALUES, focus)) - 1]
    assert (at_focus < [0.015, 0.004, 0.0002]).all()
    assert len(held) <= 100
    assert held.max() < 0.045


def test_the_bins_are_spent_between_the_bounds():
    layout = fit_edges(histograms(VALUES), 10, low=50, high=200)
    assert layout.edges[[0, -1]].tolist() == [50, 200]
    inside = VALUES[(VALUES >= 50) & (VALUES < 200)]
    assert shares(layout, inside) == pytest.approx([0.1] * 10, abs=0.003)


def test_each_metric_weighs_the_same_and_segments_add_nothing():
    keys = KEY, KEY._replace(metric="rare"), SeriesKey(*KEY[:3], (("os", "x"),))
    series = np.repeat([0, 1, 2], [len(VALUES), 2000, 2000])
    values = np.r_[VALUES, VALUES[:2000] * 1e4, VALUES[:2000] * 1e8]
    edges = fit_edges(histograms(values, keys, series), 20).edges
    assert ((edges > 1e4).sum(), (edges > 1e8).sum()) == (10, 0)


def test_pre_aggregated_rows_count_in_full():
    binned = histograms([1.0, 2.0, 3.0], binned=np.array([0, 0, 100]))
    assert fit_edges(binned, 4) == fit_edges(histograms([1.0, 2.0] + [3.0] * 100), 4)


@pytest.mark.parametrize("tie", [0.0, 100.0])
def test_a_common_value_gets_a_bin_of_its_own(tie):
    for values in np.where(np.arange(len(VALUES)) % 3, tie, VALUES), np.full(10, tie):
        layout = fit_edges(histograms(values), 10)
        at = layout.index(np.array([tie]))
        assert [*layout.lower(at), *layout.upper(at)] == pytest.approx([tie, tie], rel=1e-3, abs=0)
        assert len(layout.edges) <= 11


@pytest.fixture
def history(tmp_path):
    pl.DataFrame({"ms": VALUES[:20_000]}).write_csv(tmp_path / "history.csv")
    return tmp_path / "history.csv"


def bins(*arguments):
    return CliRunner().invoke(app, ["bins", *map(str, arguments)], catch_exceptions=False)


def test_the_command_writes_a_file_that_analyze_uses(history, tmp_path, caplog):
    path = tmp_path / "bins.json"
    assert bins(history, "--value", "ms", "--output", path).stdout == ""
    assert read_bins(path.read_bytes()) == read_bins(bins(history, "--value", "ms").stdout_bytes)
    columns = {"user_id": USERS, "value": VALUES}
    for result in streamq.analyze(columns, bins=path, quantiles=[0.5, 0.95]).results:
        assert result.estimate == pytest.approx(np.quantile(VALUES, result.quantile), rel=0.002)
        assert {result.lower, result.upper} < set(json.loads(path.read_text())["edges"])
    with pytest.raises(ConfigError, match="exists"):
        bins(history, "--value", "ms", "--output", path)
    bins(history, "--value", "ms", "--high", 400)
    assert "ms P99.9 is outside the bounds" in caplog.text


def test_python_fits_the_same_and_the_config_may_name_the_file_to_come(history, tmp_path):
    (config := tmp_path / "streamq.toml").write_text('value = "ms"\nbins = "to-come.json"')
    written = bins(history, "--config", config, "--count", 30, "--spacing", "even").stdout
    assert written == fit_bins({"ms": VALUES[:20_000]}, config=config, count=30, spacing="even")
    assert len(read_bins(written.encode()).edges) == 31


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--count 0", "1 to 100,000 bins"),
        ("--low 1e6", "no value is from"),
        ("--low -1", "--low and --high"),
        ("--low 100.01 --high 100.005", "--low"),
        ("--filter ms<0", "no events were accepted"),
        ("--output absent/bins.json", "cannot write"),
    ],
)
def test_the_command_says_what_is_wrong(history, flags, complaint):
    with pytest.raises(StreamqError, match=complaint):
        bins(history, "--value", "ms", *flags.split())


def test_a_monitor_keeps_its_layout_across_a_restart(kafka, tmp_path):
    topic, events = kafka.create_topic(1), traffic(3000)
    kafka.produce(topic, events)
    settings = {"bins": "log-linear:8:64:512", "reservoir_size": 0, "quantiles": "0.5,0.9"}
    columns = {name: [event[name] for event in events] for name in events[0]}
    expected = streamq.analyze(columns, **settings).to_dict()["results"]
    for restarted in False, True:
        with Monitor(kafka, topic, state_dir=tmp_path, **settings) as monitor:
            results = monitor.settled(len(events))["results"]
            assert [result for result in results if result["window"] == "all"] == expected
            assert ("Restored 3,000 events" in monitor.stderr) == restarted
            assert monitor.stop() == 0


def test_focused_bins_cover_a_gap_that_a_slower_arm_could_land_in():
    values = np.r_[np.minimum(VALUES, 300), np.full(100, 3000.0)]
    layout = fit_edges(histograms(values), 100, [0.99])
    at = layout.index(np.array([360.0]))
    assert layout.upper(at) / layout.lower(at) < 1.03
