"""A topic that starts with ^ is a pattern."""

import pytest

from streamq.config.load import load_config
from streamq.errors import ConfigError
from streamq.service.cluster.topics import Topics
from tests.support.events import assert_counts_exactly, traffic
from tests.support.monitors import Monitor, new_group


@pytest.mark.parametrize("cluster", [False, True])
def test_matching_topics_are_read_as_they_appear_but_never_its_own(kafka, cluster):
    group, events = new_group(), traffic(600)
    dead_letters = kafka.create_topic(name=f"{group}-dead")
    kafka.produce(kafka.create_topic(2, name=f"{group}-eu"), [*events[:300], "not JSON"])
    kafka.produce(kafka.create_topic(name=f"other-{group}-eu"), events)
    for name in f"_{group}", *Topics.of(f"{group}-another-cluster"):
        kafka.produce(kafka.create_topic(name=name), events[:1])
    settings = {"group": group, "cluster": cluster, "shards": 2, "dead_letter_topic": dead_letters}
    with Monitor(kafka, f"^({group}-|_)", **settings) as monitor:
        monitor.settled(300)
        kafka.produce(kafka.create_topic(2, name=f"{group}-us"), events[300:])
        report = monitor.settled(600)
    assert_counts_exactly(report, events)
    assert report["events"]["rejected"] == {"malformed": 1}


def test_a_pattern_that_matches_nothing_is_an_error(kafka):
    with Monitor(kafka, "^nothing-.*") as monitor:
        assert "no topic that may be read matches ^nothing-.*" in monitor.error_line(1)


@pytest.mark.parametrize(
    ("topic", "problem"), [("^a(", "not a regular expression"), ("a-*", r"start a pattern with \^")]
)
def test_a_bad_pattern_is_refused(topic, problem):
    with pytest.raises(ConfigError, match=problem):
        load_config(None, {}, {"topic": topic})
