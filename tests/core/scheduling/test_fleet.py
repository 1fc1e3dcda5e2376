from hypothesis import given
from hypothesis import strategies as st

from qagent.core.scheduling.fleet import MessageAges, place_in_line


def after(*readings, patience=5):
    standby = MessageAges()
    for now, depth in readings:
        standby.observe(depth, now, patience)
    return standby


@given(st.text(), st.integers(1, 100))
def test_each_place_in_a_lanes_line_belongs_to_one_agent(lane, size):
    places = [place_in_line(lane, member, size) for member in range(1, size + 1)]
    assert sorted(places) == list(range(size))


def test_each_agent_is_first_for_about_its_share_of_the_lanes():
    first = sum(place_in_line(f"DE/publish.{n}", 1, 3) == 0 for n in range(300))
    assert 80 <= first <= 120


def test_messages_are_young_until_the_patience_is_over():
    standby = after((0, 2), (3, 5))
    assert [standby.young(now, 5) for now in (4.9, 5, 7.9, 8)] == [5, 3, 3, 0]
    assert [standby.next_ageing(now, 5) for now in (4, 5, 8)] == [5, 8, float("inf")]


def test_a_fall_takes_the_oldest_first():
    standby = after((0, 2), (3, 5), (4, 2))
    assert [standby.young(now, 5) for now in (4, 7.9, 8)] == [2, 2, 0]


def test_an_unknown_depth_does_not_make_old_messages_young():
    assert after((0, 4), (6, None), (7, 4)).young(7, 5) == 0


@given(st.lists(st.none() | st.integers(0, 50), max_size=60))
def test_no_more_are_young_than_are_there_and_all_age(depths):
    standby, last = MessageAges(), 0
    for now, depth in enumerate(depths):
        standby.observe(depth, now, 5)
        last = last if depth is None else depth
        assert standby.young(now, 5) <= last
    assert standby.young(len(depths) + 5, 5) == 0
