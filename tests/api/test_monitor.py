import time

import numpy as np
import pandas as pd
import polars as pl
import pytest
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.parser import text_string_to_metric_families

import streamq
from streamq.export.prometheus.metrics import Metrics
from streamq.state.series import Series
from tests.support.events import assert_counts_exactly, traffic

EVENTS = traffic(6000)
FRAME = pl.DataFrame(EVENTS)


def registry_of(monitor):
    registry = CollectorRegistry()
    registry.register(monitor.collector())
    return registry


def parsed(text):
    return {
        (family.name, family.type, family.documentation): {
            (sample.name, frozenset(sample.labels.items())): sample.value
            for sample in family.samples
        }
        for family in text_string_to_metric_families(text.decode())
        if family.name.startswith("streamq_") and not family.name.endswith("_seconds")
    }


def events_by_window(report):
    return {window.window: window.events for window in report.windows}


def test_frames_arrays_and_files_add_up_to_the_report_of_all_their_events(tmp_path):
    monitor = streamq.Monitor()
    FRAME[:1500].write_csv(path := tmp_path / "events.csv")
    monitor.add(path)
    assert monitor.report().accepted == 1500
    monitor.add(FRAME[1500:3000])
    monitor.add(pd.DataFrame(EVENTS[3000:4500]))
    monitor.add(FRAME[4500:].to_dict(as_series=False))
    assert_counts_exactly(monitor.report().to_dict(), EVENTS)


def test_windows_end_at_the_present_and_idle_series_expire(monkeypatch):
    monitor, now = streamq.Monitor(retention="1d"), time.time()
    ages = np.array([10, 1800, 7200])
    monitor.add({"user_id": [1, 2, 3], "value": [5, 6, 7], "ts": now - ages})
    assert events_by_window(monitor.report()).items() >= {"5m": 1, "1h": 2, "all": 3}.items()
    monkeypatch.setattr(time, "time", lambda: now + 600)
    assert events_by_window(monitor.report()).items() >= {"5m": 0, "1h": 2, "all": 3}.items()
    monkeypatch.setattr(time, "time", lambda: now + 2 * 86400)
    assert not monitor.report().windows


def test_a_scrape_has_the_samples_of_the_metrics_route():
    monitor = streamq.Monitor(segments=["geo.region"], objectives=["p95<300"])
    registry = registry_of(monitor)
    assert registry.get_sample_value("streamq_events_total") == 0
    regions = ['a "quoted", \\n back\\slash', "{plain}", "é=1"] * 2000
    monitor.add(FRAME.with_columns(pl.Series("geo.region", regions)))
    monitor.add({"user_id": ["a"], "value": [-1], "geo.region": ["x"]})

    scraped = parsed(generate_latest(registry))
    assert scraped == parsed(Metrics().render(monitor._publish()))
    assert registry.get_sample_value("streamq_events_total") == 6000
    rejected = registry.get_sample_value(
        "streamq_rejected_events_total", {"reason": "negative_value"}
    )
    assert rejected == 1
    labels = {pair for samples in scraped.values() for _, pairs in samples for pair in pairs}
    assert {value for name, value in labels if name == "geo_region"} == set(regions)


def test_a_registry_takes_one_monitor_beside_its_own_process_metrics():
    registry = registry_of(streamq.Monitor())
    ProcessCollector(registry=registry)
    with pytest.raises(ValueError, match="Duplicated timeseries"):
        registry.register(streamq.Monitor().collector())


def test_a_failed_call_adds_nothing(tmp_path):
    monitor = streamq.Monitor()
    FRAME.write_csv(path := tmp_path / "events.csv")
    with pytest.raises(streamq.StreamqError, match="absent"):
        monitor.add([path, tmp_path / "absent"])
    with pytest.raises(streamq.ConfigError, match='no field "value"'):
        monitor.add({"user_id": [1]})
    assert monitor.report().accepted == 0


@pytest.mark.parametrize("nothing", [pl.DataFrame([]), pd.DataFrame([]), FRAME[:0], {}])
def test_an_empty_poll_is_no_error(nothing):
    monitor = streamq.Monitor()
    monitor.add(nothing)
    assert monitor.report().accepted == 0


def test_the_caller_can_reuse_its_arrays():
    monitor, values = streamq.Monitor(no_user=True), np.full(100, 5.0)
    monitor.add({"value": values})
    values[:] = -1
    assert monitor.report().results[0].estimate == 5


@pytest.mark.parametrize("setting", [{"topic": "t"}, {"state_dir": "d"}, {"listen": ":1"}])
def test_a_keyword_that_it_cannot_honour_is_refused(setting):
    with pytest.raises(streamq.ConfigError, match=f"{next(iter(setting))}: a Monitor"):
        streamq.Monitor(**setting)


def test_it_can_share_a_config_file_with_run(tmp_path):
    (path := tmp_path / "streamq.toml").write_text('topic = "t"\nuser = "uid"\nvalue = "s"')
    monitor = streamq.Monitor(config=path, value="ms")
    monitor.add({"uid": [1, 2], "ms": [3, 4]})
    assert monitor.report().accepted == 2


def test_an_interrupted_update_gives_no_report(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monitor = streamq.Monitor()
    monitor.add(FRAME)
    with monkeypatch.context() as patched:
        patched.setattr(Series, "add", interrupt)
        with pytest.raises(KeyboardInterrupt):
            monitor.report()
    with pytest.raises(streamq.StreamqError, match="interrupted"):
        monitor.report()
