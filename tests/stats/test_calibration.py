"""A quick run of benchmarks/calibration. A rate may miss by three Monte Carlo standard errors."""

import numpy as np
import pytest

from benchmarks.calibration import looks, rolling, traffic
from benchmarks.calibration.__main__ import main
from benchmarks.calibration.one_look import OURS, Arms, coverage, false_alarms

each_population = pytest.mark.parametrize("population", traffic.SIMULATED, ids=lambda p: p.name)


def assert_calibrated(cells, *, least=0.0, most=1.0):
    target = least or most
    ours = [cell for cell in cells if cell.method.startswith(OURS)]
    assert ours
    for cell in ours:
        slack = 3 * np.sqrt(target * (1 - target) / cell.runs)
        assert least - slack <= cell.rate <= most + slack, cell


def check_one_look(population, runs):
    small = Arms.draw(population, 200, runs, with_gbstats=False)
    large = Arms.draw(population, 3800, runs // 5, with_gbstats=False)
    assert_calibrated(coverage(small) + coverage(large), least=0.93)
    assert_calibrated(false_alarms(small, small) + false_alarms(small, large), most=0.05)


@each_population
def test_one_look(population):
    check_one_look(population, 1000)


def test_one_look_on_real_data(real_data):
    for population in traffic.real(real_data):
        check_one_look(population, 250)


@pytest.mark.parametrize(("users", "events"), [(50, 1000), (200, 10_000)])
def test_the_published_simulations(users, events):
    arms = Arms.draw(traffic.Normal("note", events), users, 1000, [0.75], with_gbstats=False)
    rates = {cell.method: cell.rate for cell in coverage(arms)}
    assert rates[OURS] >= 0.93
    assert rates["published"] == pytest.approx(0.94, abs=0.025)
    assert rates["ignoring users"] < 0.6


def test_values_that_are_only_10_or_11():
    """Half the values are 10, so the medians of two arms often differ by 1 by chance."""

    class TwoValues(traffic.Simulated):
        def _record(self, values):
            return 10.0 + (values > 100.1)

    population = TwoValues("10 or 11")
    check_one_look(population, 500)
    assert_calibrated(looks.new_users(population, 2000, 40, looks=100), most=0.05)


@each_population
def test_continuous_looking(population):
    cells = looks.new_users(population, 5000, 30, looks=60)
    assert_calibrated(cells, most=0.05)
    assert max(cell.rate for cell in cells if cell.method == "published") > 0.3


def test_returning_users():
    panel = traffic.Simulated("panel", events_each=100)
    assert_calibrated(looks.returning_users(panel, 100, 40, looks=100), most=0.05)


@pytest.mark.parametrize("case", [(0.95, 1.25, 2000), (0.999, 1.4, 30_000)])
def test_power(case):
    caught, _, events = looks.power(traffic.CLUSTERED, *case, runs=15, looks=10)
    assert caught >= 0.9
    assert events < 12 * case[2]


def test_the_sample_ratio_check_is_quiet_until_users_go_missing():
    assert looks.mismatches(0.05, 0.05, 300) <= 0.005
    assert looks.mismatches(0.5, 0.48, 50) == 1


def test_drift_raises_no_alarm():
    verdicts = rolling.drifting(traffic.CLUSTERED, 3 * 3600, interval=120)
    assert not {verdict for _, verdict in verdicts} & {"regression", "improvement"}
    assert verdicts["baseline", "safe"] > 200


@pytest.mark.parametrize("canary", [False, True])
def test_a_doubled_p95_is_caught_within_two_minutes(canary):
    assert rolling.seconds_to_catch(traffic.CLUSTERED, 2, canary=canary).max() <= 120


def test_the_command_prints_markdown(capsys, tmp_path):
    main(["--only", "published", "--scale", "0.01", "--cells", str(tmp_path / "cells.csv")])
    assert "| 50 users, 1,000 events | 9" in capsys.readouterr().out
    assert (tmp_path / "cells.csv").read_text().count("streamq") == 2
