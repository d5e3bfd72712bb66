import json
import os
import tempfile
import unittest
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path

import dimtable
from failures import TABLE, check_failures
from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from test_lookups import EXTREMES, FIRST, UTC

ZONE = "spark.sql.session.timeZone"


class Spark(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        settings = {
            "spark.master": "local[1]",
            "spark.ui.enabled": "false",
            "spark.log.level": "OFF",
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.sql.shuffle.partitions": "1",
            ZONE: "America/St_Johns",
            # As in a cluster, only the executors know a sidecar.
            "spark.executorEnv.DIMTABLE_URL": os.environ.pop("DIMTABLE_URL"),
        }
        cls.spark = SparkSession.builder.config(map=settings).getOrCreate()
        cls.addClassCleanup(cls.spark.stop)

    def test_every_type_arrives_and_works_in_a_key(self):
        joined = dimtable.left_join(self.spark.range(1, 102).toDF("k"), "types", "k").cache()
        first = joined.where("k = 1").first().asDict()
        first["tz"] = first["tz"].astimezone(UTC)
        self.assertAlmostEqual(first.pop("f"), 0.1)
        expected = {name: value for name, value in FIRST.items() if name not in ("id", "f")}
        self.assertEqual(first, {**expected, "k": 1, "tm": "08:00:01"})
        key = [name for name in reversed(FIRST) if name not in ("id", "ints", "texts")]
        again = dimtable.left_join(joined, "by-every-type", key, ["id"]).select("k", "id").collect()
        self.assertEqual(sorted(map(tuple, again)), [(k, None if k in (3, 101) else k) for k in range(1, 102)])

    def test_a_misspelt_column_is_refused(self):
        with self.assertRaisesRegex(dimtable.DimtableError, 'column "prise" is not in the DimensionTable'):
            dimtable.left_join(self.spark.range(1), "products", "id", ["prise"])

    def test_a_name_that_differs_only_in_case_is_refused_and_a_prefix_renames(self):
        frame = self.spark.range(1, 2).toDF("V")
        with self.assertRaisesRegex(dimtable.DimtableError, 'the frame has a column "V" too'):
            dimtable.left_join(frame, "types", "V", ["v"])
        joined = dimtable.left_join(frame, "types", "V", ["v"], prefix="t_")
        self.assertEqual(joined.first().asDict(), {"V": 1, "t_v": FIRST["v"]})

    def test_infinities_are_the_least_and_the_greatest_dates(self):
        joined = dimtable.left_join(self.spark.range(1, 3), "extremes", "id")
        rows = joined.select("dt", "ts", F.unix_micros("tz")).collect()
        micros = [(each - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1) for each in EXTREMES["tz"]]
        self.assertEqual(list(map(tuple, rows)), list(zip(EXTREMES["dt"], EXTREMES["ts"], micros, strict=True)))

    def test_each_failure_gives_the_right_rows_or_its_cause(self):
        def keys(sql_type, text):
            key = f"CAST(IF(id = 0, '{text}', NULL) AS {sql_type.replace('TIMESTAMP', 'TIMESTAMP_NTZ')}) AS k"
            return self.spark.range(0, 2, 1, 1).selectExpr(key)

        self.addCleanup(self.spark.conf.set, ZONE, self.spark.conf.get(ZONE))
        self.spark.conf.set(ZONE, TABLE["zone"])
        check_failures(self, "pyspark", keys, lambda joined: [row.name for row in joined.collect()])

    def test_a_not_before_time_of_each_type_reaches_the_sidecar(self):
        def heard(key, times, table="heard", **options):
            frame = self.spark.sql(f"SELECT {key} AS k, explode(array({times})) AS at").coalesce(1)
            joined = dimtable.left_join(frame, table, "k", not_before="at", url=os.environ["LATE_URL"], **options)
            return {row.heard for row in joined.collect()}

        instants = "TIMESTAMP '2100-01-01 00:00:00.000001Z', TIMESTAMP '2020-01-01 00:00:00Z'"
        self.assertEqual(heard(1, instants), {"2100-01-01T00:00:05.001000+00:00"})
        # The session's clock shows the second of these twice.
        self.assertEqual(heard(2, "TIMESTAMP_NTZ '2100-11-07 00:30:00'"), {"2100-11-07T03:00:05+00:00"})
        self.assertEqual(heard(3, "TIMESTAMP_NTZ '2100-11-07 01:30:00'"), {"2100-11-07T05:00:05+00:00"})
        self.assertEqual(heard(4, "4102444800000", not_before_margin=0), {"2100-01-01T00:00:00+00:00"})
        self.assertEqual(heard(5, f"{instants}, NULL"), {"now"})
        with self.assertRaisesRegex(dimtable.DimtableError, "the not-before time is of type STRING"):
            heard(6, "'2100-01-01'")
        with self.assertRaisesRegex(Exception, "heard-all.*Dimtable-Not-Before"):
            heard(7, instants, "heard-all")

    def test_a_stream_keeps_its_watermark(self):
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        orders = [{"k": 4, "at": "2026-01-01T00:00:00"}] * 2 + [{"k": 8, "at": "2026-01-01T01:00:00"}]
        (folder / "orders.json").write_text("\n".join(map(json.dumps, orders)))
        stream = (
            self.spark.readStream.schema("k BIGINT, at TIMESTAMP").json(str(folder)).withWatermark("at", "1 minute")
        )
        totals = dimtable.left_join(stream, "products", "k").groupBy(F.window("at", "1 minute")).sum("price")
        query = totals.writeStream.format("memory").queryName("totals").outputMode("append").start()
        query.processAllAvailable()
        query.stop()
        [(window, total)] = self.spark.table("totals").collect()
        self.assertEqual((window.start.astimezone(UTC), total), (datetime(2026, 1, 1, 3, 30, tzinfo=UTC), Decimal(2)))
