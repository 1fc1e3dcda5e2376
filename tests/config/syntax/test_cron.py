"""Cron expressions, and what daylight saving does to them."""

import time
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from qagent.config.syntax.cron import CRON, ZONE, CronCalendar

BERLIN = ZoneInfo("Europe/Berlin")


def times(expression, after, number, zone=BERLIN):
    calendar = CronCalendar(CRON.read(expression), zone)
    moment, found = datetime.fromisoformat(after).replace(tzinfo=UTC).timestamp(), []
    for _ in range(number):
        moment = calendar.after(moment)
        found.append(calendar.show(moment)[5:])
    return ", ".join(found)


@pytest.mark.parametrize(
    ("expression", "after", "expected"),
    [
        ("30 2 * * *", "2027-03-27 00:00", "03-27 02:30 CET, 03-28 03:00 CEST, 03-29 02:30 CEST"),
        ("30 2 * * *", "2027-10-30 00:00", "10-30 02:30 CEST, 10-31 02:30 CEST, 11-01 02:30 CET"),
        ("30 2 * * *", "2027-10-31 01:10", "11-01 02:30 CET, 11-02 02:30 CET, 11-03 02:30 CET"),
        (
            "*/20 2 * * *",
            "2027-03-28 00:00",
            "03-28 03:00 CEST, 03-29 02:00 CEST, 03-29 02:20 CEST",
        ),
        ("30 * * * *", "2027-03-28 00:00", "03-28 01:30 CET, 03-28 03:30 CEST, 03-28 04:30 CEST"),
        ("30 * * * *", "2027-10-31 00:00", "10-31 02:30 CEST, 10-31 02:30 CET, 10-31 03:30 CET"),
        ("* * * * *", "2027-10-31 00:58:30", "10-31 02:59 CEST, 10-31 02:00 CET, 10-31 02:01 CET"),
        ("@HOURLY", "2027-01-01 00:00", "01-01 02:00 CET, 01-01 03:00 CET, 01-01 04:00 CET"),
        (
            "0 9 * * MON-tue",
            "2027-01-01 00:00",
            "01-04 09:00 CET, 01-05 09:00 CET, 01-11 09:00 CET",
        ),
        ("0 0 * * 7 # a", "2027-01-01 00:00", "01-03 00:00 CET, 01-10 00:00 CET, 01-17 00:00 CET"),
        ("0 0 5 * sun", "2027-01-01 00:00", "01-03 00:00 CET, 01-05 00:00 CET, 01-10 00:00 CET"),
        ("0\t0  29 2 *", "2027-01-01 00:00", "02-29 00:00 CET, 02-29 00:00 CET, 02-29 00:00 CET"),
    ],
)
def test_the_next_times(expression, after, expected):
    assert times(expression, after, 3) == expected


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        ("*/10 * *", "02-21 03-01 03-11"),
        ("1,15,30 * *", "03-01 03-15 03-30"),
        ("L * *", "02-28 03-31 04-30"),
        ("3-3 * *", "03-03 04-03 05-03"),
        ("* * 0-0", "02-21 02-28 03-07"),
        ("* * sat-sun", "02-21 02-27 02-28"),
        ("* * 1/2", "02-22 02-24 02-26"),
        ("* * 0-7", "02-21 02-22 02-23"),
        ("1 jan-mar/2 *", "03-01 01-01 03-01"),
        ("*/2 * mon", "03-01 03-15 03-29"),  # after a star, both must match
        ("1-31 * mon", "02-21 02-22 02-23"),
        ("30 2 mon", "02-22 02-07 02-14"),
    ],
)
def test_days_match_as_under_cron_with_any_release_of_croniter(days, expected):
    found = times(f"0 0 {days}", "2027-02-20 12:00", 3, UTC)
    assert found.replace(" 00:00 UTC", "").replace(",", "") == expected


def test_the_hosts_zone_follows_the_same_rules(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Europe/Berlin")
        time.tzset()
        spring = times("30 2 * * *", "2027-03-28 00:00", 1, None)
        autumn = times("30 * * * *", "2027-10-31 00:00", 2, None)
    time.tzset()
    assert (spring, autumn) == ("03-28 03:00 CEST", "10-31 02:30 CEST, 10-31 02:30 CET")


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("* * * *", "five fields"),
        ("* * * * * *", "not 6"),
        ("60 * * * *", "minute must be 0 to 59"),
        ("0 25 * * *", "hour must be 0 to 23"),
        ("*/0 * * * *", "minute must be"),
        ("0 0 * foo *", "month must be"),
        ("0 0 * * 8", "weekday must be"),
        ("0 22-2 * * *", "from low to high"),
        ("0 0 * * fri-mon", "from low to high"),
        ("0 0 * * 5#3", "weekday must be"),
        ("0 0 15w * *", "day must be"),
        ("1-5/0 * * * *", "minute must be"),
        ("0 0 0 * *", "day must be 1 to 31"),
        ("0 0 30 2 *", "none of those months"),
        ("H/5 * * * *", "choose a number"),
        ("@reboot", "systemd unit"),
        ("@dayly", "@daily"),
        ("1," * 300 + "2 * * * *", "at most"),
    ],
)
def test_a_bad_expression_is_refused_with_its_cause(expression, cause):
    with pytest.raises(ValueError, match=cause):
        CRON.read(expression)


@pytest.mark.parametrize("name", ["Berlin", "Europe", "../../etc/passwd", "/etc/localtime", "a\0"])
def test_a_bad_zone_is_refused(name):
    with pytest.raises(ValueError, match="Europe/Berlin"):
        ZONE.read(name)
