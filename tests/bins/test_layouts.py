import bisect
import copy
import hashlib
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq.config import Config
from streamq.config.load import load_config
from streamq.errors import ConfigError
from streamq.sketch.bin_file import read_bins, write_bins
from streamq.sketch.bins import DEFAULT_LAYOUT, MAX_VALUE, MIN_VALUE, bin_count
from streamq.sketch.custom_bins import Edges
from streamq.sketch.user_histograms import summarize
from streamq.state.checkpoint.identity import identity_of, require_same_identity
from tests.support.snapshots import clustered, report, view

FIXTURE = Path(__file__).parent / "data" / "version-1.json"
FIXTURE_NAME = "edges:8:074b0d5e1ebdc30685346c5b856a1e60"

edge_lists = st.lists(
    st.just(0.0) | st.floats(MIN_VALUE, MAX_VALUE), min_size=2, max_size=30, unique=True
).map(sorted)


def layout_of(spec):
    return Config(bins=spec).layout


@given(edge_lists, st.lists(st.floats(0, MAX_VALUE, exclude_max=True), max_size=30))
def test_a_value_falls_between_its_bins_edges(edges, values):
    layout = Edges(edges)
    values = np.array([*values, *edges, *np.nextafter(edges, 0), -0.0])
    bins = layout.index(values)
    assert bins.tolist() == [bisect.bisect(edges, v) - (edges[0] == 0) for v in values]
    assert (layout.lower(bins) <= values).all()
    assert ((values < layout.upper(bins)) | (values < MIN_VALUE)).all()
    assert layout.clipped(bins).tolist() == [not edges[0] <= v < edges[-1] for v in values]


@pytest.mark.parametrize(
    ("spec", "name", "count", "digest"),
    [
        ("linear:100:0:2e3", "linear:100:0:2000", 101, "a8610bf3b8ef"),
        ("linear:7:.1:0.80", "linear:7:0.1:0.8", 9, "4c5499399a75"),
        ("log-linear:1", "log-linear:1", 65, "07f260646720"),
        ("log-linear:8:1.3:60000", "log-linear:8:1.3:60000", 127, "14db2beeff85"),
        ("log-linear:4:0:16", "log-linear:4:0:16", 98, "0c348fc01095"),
        (FIXTURE, FIXTURE_NAME, 10, "857149ac6b9b"),
    ],
)
def test_a_name_stands_for_the_same_edges_for_ever(spec, name, count, digest):
    """Checkpoints store the name alone. If this fails, old state would be misread."""
    layout = layout_of(spec)
    bins = np.arange(bin_count(layout))
    assert (layout.name, len(bins)) == (name, count)
    assert hashlib.sha256(layout.lower(bins).astype("<f8").tobytes()).hexdigest()[:12] == digest
    assert np.array_equal(layout.index(layout.lower(bins)), bins)


def test_edges_are_the_numbers_that_people_would_write():
    assert layout_of("linear:7:0.1:0.8").edges.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]
    assert layout_of("log-linear:2:5:20").edges.tolist() == [5, 6, 8, 12, 16, 20]
    assert layout_of("log-linear:1024") == layout_of("default") == DEFAULT_LAYOUT


@pytest.mark.parametrize(
    ("spec", "complaint"),
    [
        ("", "not a layout"),
        (100, "not a layout"),
        ("linear", "not a layout"),
        ("linear:10", "not a layout"),
        ("linear:10:0:nan", "not a layout"),
        ("linear:10:0:1,5", "not a layout"),
        ("linear:0:0:1", "1 to 100,000 bins"),
        ("linear:100001:0:1", "1 to 100,000 bins"),
        ("linear:10:5:5", "must rise"),
        ("linear:10:-1:5", "must rise"),
        ("linear:10:0:1e999", "must rise"),
        ("linear:10:0:1e-9", r"from 2\^-20"),
        ("linear:100:1:1.0000000000000002", "must rise"),
        ("log-linear:10", "1, 2, 4, 8"),
        ("log-linear:2048", "1, 2, 4, 8"),
        ("log:10:1:100", "cannot read log:10:1:100.* Give default, linear"),
        (".", "cannot read"),
    ],
)
def test_a_bad_setting_fails_when_the_config_loads(spec, complaint):
    with pytest.raises(ConfigError, match=f"^bins: .*{complaint}"):
        load_config(None, {}, {"bins": spec})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_of_version_1_opens(encoding):
    layout = read_bins(FIXTURE.read_text().replace("\n", "\r\n").encode(encoding))
    assert layout.edges.tolist() == [0.5, 10, 25, 50, 100.125, 250, 500, 1000, 30000]
    assert layout.name == FIXTURE_NAME


@given(edge_lists)
def test_a_file_keeps_every_digit(edges):
    assert read_bins(write_bins(Edges(edges)).encode()).edges.tolist() == edges


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (b"]", b"", "is not valid JSON"),
        (b"streamq-bins", b"other", "not a bin file"),
        (b"streamq-bins", b"\xff", "not a bin file"),
        (b'"version": 1', b'"version": 2', "version 2 .* Upgrade"),
        (b'"version": 1', b'"version": true', '"version" should be'),
        (b"0.5", b'"0.5"', "without quotes"),
        (b"0.5", b"NaN", "not nan"),
        (b"0.5", b"1" + b"0" * 5000, "not inf"),
        (b"0.5", b"-1", "not -1"),
        (b"0.5", b"10", "10 follows 10"),
    ],
)
def test_a_bad_file_is_named(tmp_path, old, new, complaint):
    (path := tmp_path / "bins.json").write_bytes(FIXTURE.read_bytes().replace(old, new))
    with pytest.raises(ConfigError, match=f"^STREAMQ_BINS: bins: .*bins.json: .*{complaint}"):
        load_config(None, {"STREAMQ_BINS": str(path)}, {})


def test_the_file_is_read_once_and_its_path_is_no_part_of_the_layout(tmp_path):
    (path := tmp_path / "moved.json").write_bytes(FIXTURE.read_bytes())
    config = Config(bins=path)
    path.unlink()
    assert config.layout is config.model_copy(update={"windows": ()}).layout
    for same in copy.deepcopy(config), pickle.loads(pickle.dumps(config)):
        assert same.layout == layout_of(FIXTURE)
    assert config.model_dump(mode="json")["bins"] == str(path)


def test_different_layouts_refuse_to_merge():
    one, other = Config(bins="linear:10:0:100"), Config(bins="linear:10:0:200")
    a, b = (summarize(np.ones(1, np.uint64), np.ones(1), c.layout) for c in (one, other))
    with pytest.raises(ValueError, match="linear:10:0:100 and linear:10:0:200"):
        a + b
    with pytest.raises(ConfigError, match='bins = "linear:10:0:100", not "linear:10:0:200"'):
        require_same_identity(identity_of(one), identity_of(other), "here", "reset")


@pytest.mark.parametrize("spec", ["linear:10:0:4000", "linear:400:0:4000", "log-linear:2"])
def test_coarse_intervals_hold_the_fine_ones(spec):
    arms = {"control": clustered(1, 3000), "canary": clustered(2, 3000, scale=1.1)}
    fine, coarse = (
        report({arm: view(*arms[arm], layout=layout) for arm in arms}, quantiles=[0.5, 0.95])
        for layout in (DEFAULT_LAYOUT, layout_of(spec))
    )
    for narrow, wide in zip(fine.results, coarse.results, strict=True):
        assert wide.lower <= narrow.lower * 1.002
        assert wide.upper >= narrow.upper / 1.002
    for narrow, wide in zip(fine.comparisons, coarse.comparisons, strict=True):
        assert wide.lift_lower < min(narrow.lift, 0.1) <= max(narrow.lift, 0.1) < wide.lift_upper
