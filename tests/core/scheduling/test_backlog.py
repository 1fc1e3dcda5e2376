from qagent.core.scheduling.backlog import Backlog


def seen(depth, batch_size=10):
    backlog = Backlog(batch_size)
    backlog.observe(depth, 0, 0)
    return backlog


def test_a_starting_worker_claims_a_batch_until_the_depth_shows_it_taken():
    backlog = seen(25)
    backlog.started(1, 0)
    assert backlog.waiting(0) == 15
    backlog.observe(15, 0.3, 0.3)
    assert backlog.waiting(0.3) == 15


def test_a_reading_from_before_an_exit_does_not_count_that_workers_batch_again():
    backlog = seen(20)
    backlog.started(1, 0)
    backlog.ended(1, 0.2, clean=True)
    backlog.observe(20, asked=0.1, now=0.3)
    assert backlog.waiting(0.3) == 10


def test_a_failed_workers_batch_waits_again():
    backlog = seen(10)
    backlog.started(1, 0)
    backlog.ended(1, 0.2, clean=False)
    assert backlog.waiting(0.2) == 10


def test_a_claim_lapses_when_new_messages_may_have_hidden_the_fall():
    backlog = seen(10)
    backlog.started(1, 0)
    lapse = backlog.next_lapse(0)
    assert (backlog.waiting(lapse - 0.01), backlog.waiting(lapse)) == (0, 10)


def test_a_queue_is_empty_only_after_two_zeros_and_unknown_is_not_zero():
    backlog, empty = seen(5), []
    for now, depth in enumerate([0, 3, 0, None, 0, 0], 1):
        backlog.observe(depth, now, now)
        empty.append(backlog.empty)
    assert empty == [False] * 5 + [True]
