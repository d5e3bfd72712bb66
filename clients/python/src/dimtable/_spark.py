import json
import os
from collections.abc import Iterator
from typing import Any

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.functions import pandas_udf
from pyspark.sql.types import DataType, DecimalType, StringType, TimestampType

from ._client import Description, key_texts
from ._keys import Part, fits, mismatch
from ._pandas import parts_of
from ._plan import Join
from ._sidecar import DimtableError
from ._types import JSON_READERS, Type, parse_type

_FOUND = "_dimtable_found"
_TIME = "time"
_WORDS = {"STRING": "STRING", "TIME": "STRING", "BYTES": "BINARY", "TIMESTAMP": "TIMESTAMP_NTZ"}
#: The kind of key for each of Spark's types, where their names differ.
_KINDS = {
    **dict.fromkeys(("byte", "short", "integer", "long"), "INTEGER"),
    **dict.fromkeys(("char", "varchar"), "STRING"),
    "timestamp_ntz": "TIMESTAMP",
}


def join_spark(frame: DataFrame, join: Join) -> DataFrame:
    """The frame's own columns never leave the JVM, so a stream keeps its watermark."""
    description = _describe(frame, join)
    case_sensitive = str(frame.sparkSession.conf.get("spark.sql.caseSensitive")).lower() == "true"
    names = join.added_columns(description, frame.columns, str if case_sensitive else str.lower)
    row_type = Type("ROW", "ROW", {join.prefix + name: parse_type(description.columns[name]) for name in names})
    sent: list[Column] = []
    kinds: list[tuple[str, str]] = []
    for name, key_column in zip(join.on, description.key, strict=True):
        column = frame[_quoted(name)]
        spark_type = frame.select(column).schema[0].dataType
        type_name, of = spark_type.simpleString().upper(), parse_type(description.columns[key_column])
        text, kind = _key_part(column, spark_type, of)
        if kind not in ("BINARY", "VOID") and not fits(kind, of):
            raise DimtableError(f"{join.table}: {mismatch(type_name, key_column, of)}")
        sent.append(text.alias(f"_{len(sent)}"))
        kinds.append((kind, type_name))
    if join.not_before is not None:
        sent.append(_millis(frame, join.table, join.not_before).alias(_TIME))

    def find(batches: Iterator[pd.DataFrame]) -> Iterator[pd.Series]:
        with join.client() as client:
            for batch in batches:
                times = None if join.not_before is None else join.deadlines(batch.pop(_TIME))
                parts = [
                    [Part(kind, each, type_name) if isinstance(each, str) else each for each in parts_of(batch[name])]
                    for name, (kind, type_name) in zip(batch.columns, kinds, strict=True)
                ]
                keys = key_texts(description, zip(*parts, strict=True))
                found = client._lookup(description, keys, names, times, JSON_READERS)
                renamed = ([{join.prefix + name: row[name] for name in names} for row in rows] for rows in found)
                yield pd.Series([json.dumps(rows) for rows in renamed], dtype="object")

    # PySpark's stubs lack this form, an iterator of structs.
    udf: Any = pandas_udf
    rows = F.from_json(udf(find, StringType())(F.struct(*sent)), f"ARRAY<{_ddl(row_type)}>", {"mode": "FAILFAST"})
    return frame.withColumn(_FOUND, F.explode_outer(rows)).select("*", f"{_FOUND}.*").drop(_FOUND)


def _describe(frame: DataFrame, join: Join) -> Description:
    def describe(_: object) -> Description:
        with join.client() as client:
            return client.describe(join.table)

    if join.url or os.environ.get("DIMTABLE_URL"):
        return describe(None)
    # A driver seldom has a sidecar, so an executor asks its own.
    return frame.sparkSession.sparkContext.parallelize([0], 1).map(describe).collect()[0]


def _key_part(column: Column, spark_type: DataType, of: Type) -> tuple[Column, str]:
    """A column as text, and its kind of key. pandas would turn integers with a null among them into floats."""
    kind = _KINDS.get(spark_type.typeName(), spark_type.typeName().upper())
    if kind == "BINARY":
        return column, kind
    if kind in ("DATE", "TIMESTAMP") and of.kind == "TIMESTAMP_LTZ":
        return F.date_format(column.cast(TimestampType()), "yyyy-MM-dd HH:mm:ss.SSSSSSXXXXX"), of.kind
    if isinstance(spark_type, DecimalType) and spark_type.scale == 0:
        kind = "INTEGER"
    return (column.cast("double") if kind == "FLOAT" else column).cast("string"), kind


def _millis(frame: DataFrame, table: str, name: str) -> Column:
    """A column of event times, in milliseconds since 1970."""
    column = frame[_quoted(name)]
    spark_type = frame.select(column).schema[0].dataType
    if spark_type.typeName() in ("long", "void"):
        return column.cast("double")
    if spark_type.typeName() not in ("timestamp", "timestamp_ntz"):
        kinds = "TIMESTAMP, TIMESTAMP_NTZ, or BIGINT for milliseconds since 1970"
        given = spark_type.simpleString().upper()
        raise DimtableError(f"{table}: the not-before time is of type {given}. It must be {kinds}")
    # If the session's clock showed a time twice, a cast takes the earlier one. An hour on, it has the later offset.
    hour = F.expr("INTERVAL 1 HOUR")
    instant = F.greatest(column.cast(TimestampType()), (column + hour).cast(TimestampType()) - hour)
    return F.unix_micros(instant) / 1000


def _ddl(of: Type) -> str:
    if of.kind == "ARRAY":
        return f"ARRAY<{_ddl(of.fields[''])}>"
    if of.kind == "ROW":
        return f"STRUCT<{', '.join(f'{_quoted(name)}: {_ddl(each)}' for name, each in of.fields.items())}>"
    return of.word if of.kind == "DECIMAL" else _WORDS.get(of.kind, of.kind)


def _quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"
