import pytest

from qagent.core.scheduling.progress import Progress, Verdict


@pytest.mark.parametrize(
    ("before", "after", "verdict"),
    [
        ([10] * 5, 10, Verdict.FUTILE),
        ([10] * 5, 9, Verdict.PROGRESS),
        ([10] * 20, 11, None),  # a later reading will tell
        (range(5, 11), 10, Verdict.UNCLEAR),  # so many arrive that one could hide a taking
        ([10] * 5, None, None),
    ],
)
def test_what_a_reading_says_of_a_worker_that_has_ended(before, after, verdict):
    progress = Progress()
    for depth in before:
        progress.observe(depth, 0, 0)
    progress.ended(started=1, now=2)
    assert progress.observe(after, 3, 3) is verdict


def test_a_reading_from_before_the_exit_says_nothing_of_it():
    progress = Progress()
    progress.observe(10, 0, 0)
    progress.ended(started=1, now=2)
    assert progress.observe(10, asked=1.5, now=3) is None


def test_silence_is_only_the_time_for_which_work_is_known_to_wait():
    progress = Progress()
    for now, depth in [(0, 5), (10, None), (100, 5), (110, 6)]:
        progress.observe(depth, now, now)
    assert progress.silence(130) == 30
