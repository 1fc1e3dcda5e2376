import asyncio
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from qagent.runtime.metrics import exposition
from qagent.runtime.metrics.catalog import Metric
from qagent.runtime.metrics.series import Column, Histogram
from tests.support.scrape import Scrape


def render(rows):
    return asyncio.run(exposition.render(rows)).decode()


def test_buckets_add_up_and_include_their_bound():
    histogram = Histogram((0.5, 1))
    for value in (0, 0.5, 1, 7):
        histogram.observe(value)
    page = Scrape(render([(Metric.TASK_DURATION, histogram, "a")]))
    assert page.by("qagent_task_duration_seconds_bucket", "le") == {"0.5": 2, "1": 3, "+Inf": 4}
    assert page("qagent_task_duration_seconds_count") == 4
    assert page("qagent_task_duration_seconds_sum") == 8.5


@given(st.text(st.sampled_from('"\\\n{},= #né€')))
def test_a_label_stays_text(label):
    page = Scrape(render([(Metric.STARTS, 1, label), (Metric.STARTS, None, "absent")]))
    assert [sample.labels for sample in page.samples] == [{"consumer": label}]


def test_a_column_leaves_out_unknown_values_with_their_labels():
    column = Column(Metric.DEPTH, [0, None, 2.5], [["a", "b", 'c"'], ["x", "y", "z"]])
    page = Scrape(render([column, Column(Metric.PEAK, [None], [["a"]])]))
    assert [(sample.labels, sample.value) for sample in page.samples] == [
        ({"lane": "a", "queue": "x"}, 0),
        ({"lane": 'c"', "queue": "z"}, 2.5),
    ]
    assert page.text.count("# TYPE") == 1


def test_a_long_page_lets_the_loop_run_and_keeps_each_family_together():
    seen, made = set(), []

    def rows():
        for number in range(1000):
            made.append(number)
            yield Metric.STARTS, number, f"c{number}"
            yield Metric.FAILURES, number, f"c{number}"

    async def main():
        page = asyncio.create_task(exposition.render(rows()))
        while not page.done():
            seen.add(len(made))
            await asyncio.sleep(0)
        return page.result().decode()

    text = asyncio.run(main())
    assert len(seen) >= 2000 * exposition.ROW / exposition.SLICE
    assert text.count("# TYPE") == 2
    names = [sample.name for sample in Scrape(text).samples]
    assert names == ["worker_starts_total"] * 1000 + ["worker_failures_total"] * 1000


def test_the_manual_lists_exactly_the_metrics_that_there_are():
    manual = (Path(__file__).parents[3] / "docs/monitoring.md").read_text()
    kinds = ("| counter |", "| gauge |", "| histogram |")
    listed = [line for line in manual.splitlines() if any(kind in line for kind in kinds)]
    assert listed == [
        f"| `{each.exposed}` | {each.kind} | {', '.join(each.labels)} | {each.meaning} |"
        for each in Metric
    ]
