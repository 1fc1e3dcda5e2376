import pytest

from qagent.core.statistics.throughput import Throughput


@pytest.mark.parametrize(
    ("change", "done", "rate", "left"),
    [
        (-10, 0, 10, 80),  # the depth alone shows it
        (-10, 50, 50, 80),  # arrivals take up most of the work
        (5, 50, 50, None),
        (0, 0, None, None),
    ],
)
def test_the_rate_is_the_work_done_and_the_forecast_counts_arrivals(change, done, rate, left):
    pace = Throughput(1000, 0)
    for second in range(1, 21):
        pace.observe(1000 + change * second, done, second)
    assert (pace.rate, pace.time_to_drain(pace.depth)) == pytest.approx((rate, left))


def test_an_unknown_depth_is_no_fall_and_a_new_backlog_no_setback():
    pace = Throughput(1000, 0)
    for second, depth in enumerate((None, 0, 1000), 1):
        pace.observe(depth, 0, second)
    assert pace.rate is None
    pace.observe(900, 0, 4)
    assert pace.time_to_drain(900)
