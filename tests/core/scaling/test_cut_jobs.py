from qagent.core.scaling.cut_jobs import MOST_HOLD, CutJobs


def stop(cuts, had, *depths):
    cuts.ended(100, had)
    return [cuts.observe(depth, 100, 100) for depth in depths][-1]


def test_each_cut_doubles_the_hold_until_a_stop_goes_well():
    cuts = CutJobs(queues=1)
    assert [stop(cuts, 10, 0, 1) for _ in range(3)] == [20, 40, 80]
    assert stop(cuts, 10, 0, 0) is None
    assert stop(cuts, 10, 1) == 20
    assert cuts.until == 120


def test_the_hold_is_bounded():
    assert stop(CutJobs(queues=1), 1e9, 1) == MOST_HOLD


def test_a_later_message_is_new_work():
    assert stop(CutJobs(queues=1), 10, 0, 0, 1) is None


def test_an_exit_that_cut_nothing_gives_no_hold():
    assert stop(CutJobs(queues=1), None, 1) is None


def test_only_readings_from_after_the_exit_show_that_nothing_came_back():
    cuts = CutJobs(queues=2)
    cuts.ended(100)
    for asked in (99, 99, 100, 100, 101):
        cuts.observe(0, asked, 101)
    assert cuts.watching
    cuts.observe(0, 101, 101)
    assert not cuts.watching
