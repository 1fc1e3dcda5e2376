import pytest

from tests.chaos import hosted
from tests.chaos.sabotage import SABOTAGE

pytestmark = pytest.mark.container


@pytest.fixture(scope="module")
def results():
    return {result["name"]: result for result in hosted.play(["1", *SABOTAGE])}


def test_a_round_of_every_fault_loses_nothing_and_ends_in_recovery(results):
    result = results["1"]
    assert result["violations"] == {}, "\n".join(result["log"])
    assert result["messages"] > 100
    assert result["reloads"] > 0
    assert "broker" in result["symptoms"]


@pytest.mark.parametrize("check", SABOTAGE)
def test_each_check_fails_on_the_wrong_that_it_is_for(results, check):
    assert list(results[check]["violations"]) == [check]
