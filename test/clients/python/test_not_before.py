"""Each row of `heard` shows the time that the sidecar was sent, if the sidecar has waited for it."""

import itertools
import os
import unittest
from datetime import date, datetime, timedelta, timezone

import dimtable
import numpy as np
import pandas as pd

URL = os.environ["LATE_URL"]
PAST = datetime(2020, 1, 1, tzinfo=timezone.utc)
FUTURE = datetime(2100, 1, 1, 8, tzinfo=timezone(timedelta(hours=8)))
SENT = "2100-01-01T00:00:05+00:00"
FRESH_KEYS = itertools.count(1500)


def heard(not_before, table="heard", **options):
    [[row]] = dimtable.lookup(table, [next(FRESH_KEYS)], not_before=not_before, url=URL, **options)
    return row["heard"]


def joined(keys, times, table="heard", **options):
    frame = pd.DataFrame({"k": keys, "at": times})
    return dimtable.left_join(frame, table, "k", not_before="at", url=URL, **options)["heard"].tolist()


class NotBefore(unittest.TestCase):
    def test_a_time_is_sent_with_the_margin_and_never_rounded_down(self):
        for time in (FUTURE, [FUTURE], pd.Timestamp(FUTURE), 4102444800000, np.int64(4102444800000)):
            self.assertEqual(heard(time), SENT)
        self.assertEqual(heard(FUTURE + timedelta(microseconds=1)), "2100-01-01T00:00:05.001000+00:00")
        self.assertEqual(heard(FUTURE, not_before_margin=timedelta(minutes=2)), "2100-01-01T00:02:00+00:00")
        self.assertEqual(heard(PAST, "heard-none", not_before_margin=0), "2020-01-01T00:00:00+00:00")

    def test_a_doubtful_time_means_now(self):
        for time in ("now", [None], pd.NaT, pd.NA, float("nan"), 0, PAST.timestamp(), 2**70):
            self.assertEqual(heard(time), "now", time)

    def test_each_batch_is_sent_its_own_latest_time(self):
        times = [PAST] * 1001
        times[500] = FUTURE
        found = dimtable.lookup("heard-none", range(1, 1002), not_before=times, url=URL)
        self.assertEqual([row["heard"] for [row] in found], [SENT] * 1000 + ["2020-01-01T00:00:05+00:00"])

    def test_a_key_that_repeats_in_a_frame_is_asked_for_with_its_latest_time(self):
        key = next(FRESH_KEYS)
        self.assertEqual(joined([key] * 3, pd.to_datetime([PAST, FUTURE, PAST], utc=True)), [SENT] * 3)
        self.assertEqual(joined([key] * 2, pd.to_datetime([PAST, None], utc=True)), ["now"] * 2)
        self.assertEqual(joined([key], pd.array([4102444800000], "Int64")), [SENT])
        self.assertEqual(joined([], []), [])

    def test_what_does_not_fit_is_refused_with_the_cause(self):
        frame = pd.DataFrame({"k": [1]})
        for cause, call in {
            "2100-01-01 00:00:00 has no time zone": lambda: joined([1], [datetime(2100, 1, 1)]),
            "is of type str": lambda: heard("2100-01-01T00:00:00Z"),
            "is of type date": lambda: heard(date(2100, 1, 1)),
            "is of type bool": lambda: heard(True),
            "has 2 times for 1 keys": lambda: heard([PAST, PAST]),
            "not_before_margin must be zero or more": lambda: heard(PAST, not_before_margin=-1),
            "the frame has no such column": lambda: dimtable.left_join(frame, "heard", "k", not_before="at"),
            "Dimtable-Not-Before": lambda: heard(PAST, "heard-all"),
            "This table's policy is LRU": lambda: heard(PAST, "heard-lru"),
        }.items():
            with self.subTest(cause), self.assertRaisesRegex(dimtable.DimtableError, cause):
                call()
