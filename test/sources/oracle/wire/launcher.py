"""Runs seerdb's server on loopback: launcher.py PORT RELEASE CONNINFO ACCOUNTS-AS-JSON.

It speaks Oracle's protocol, and keeps its tables in PostgreSQL. Each change here makes it act as Oracle does where
node-oracledb or a test needs that. They reach into seerdb's internals, so they hold only for the pinned version.
"""

import json
import logging
import re
import sys

from seerdb.common.sqltext import sql_tokens
from seerdb.common.tns import encode_fetch_response
from seerdb.common.tns_consts import TNS_DATA
from seerdb.server import handshake, lockout, session
from seerdb.server.backends import postgres
from seerdb.server.service import Server


def wraps(module, name):
    """Replaces a function of the module. The new one gets the old one as its first argument."""
    original = getattr(module, name)
    return lambda change: setattr(module, name, lambda *args, **more: change(original, *args, **more))


@wraps(session, "is_ano_negotiation")
def is_negotiation(_, packet):
    """seerdb would take node-oracledb's first packet for that of SQL*Plus."""
    return packet.startswith(bytes.fromhex("deadbeef"))


@wraps(handshake, "build_dty_type_reply")
def with_database_zone(reply_of, *args):
    """The driver reads the database's time zone, here UTC, before the table of types."""
    reply = reply_of(*args)
    return reply[:1] + bytes.fromhex("80 00 00 00 3c 3c 3c 80 00 00 00") + reply[1:]


@wraps(session, "_answer_query")
def answer_define(answer, stream, backend, request, cursors, *rest):
    """After a query with a LOB, the driver says how it wants the LOB. If there is no row, seerdb would run the query again."""
    if not request.define_types or cursors.has(request.cursor):
        return answer(stream, backend, request, cursors, *rest)
    cursors.set_defines(request.cursor, request.define_types)
    stream.write_packet(TNS_DATA, encode_fetch_response([], [], cursor_id=request.cursor))
    return []


@wraps(postgres, "_plain_quoting")
def unquote_upper_case(rewrite, sql):
    """To Oracle, "ID" and id are one name. To PostgreSQL they are two."""
    words = (sql[token.start : token.end] for token in sql_tokens(sql))
    return rewrite("".join(word[1:-1] if re.fullmatch(r'"[A-Z][A-Z0-9_]*"', word) else word for word in words))


@wraps(lockout, "failed")
def log_refusal(count, user):
    """The tests count these lines. They do not wait out the delay that seerdb adds to a refusal."""
    logging.info("refused login")
    count(user)
    return 0


# seerdb builds these on the extension orafce, which conda-forge's PostgreSQL lacks. In their place stands what
# dimtable's SQL needs, for the one format that it uses.
postgres._ORAFCE_HELPERS_DDL = """
CREATE OR REPLACE VIEW sys.dual AS SELECT 'X'::varchar AS dummy;
CREATE OR REPLACE FUNCTION sys.standard_hash(text) RETURNS text RETURN md5($1);
CREATE OR REPLACE FUNCTION sys.to_timestamp(text, text, text) RETURNS timestamp STABLE RETURN $1::timestamp;
CREATE OR REPLACE FUNCTION sys.to_timestamp_tz(text, text, text) RETURNS ora_tstz STABLE
  RETURN from_tz($1::timestamptz AT TIME ZONE 'UTC', '+00:00');
"""

port, release, conninfo, passwords = sys.argv[1:]
accounts = {user.upper(): password for user, password in json.loads(passwords).items()}
logging.basicConfig(level=logging.INFO)
Server(
    "127.0.0.1",
    int(port),
    backend_factory=lambda: postgres.PostgresBackend(conninfo, credentials=accounts, presents=release),
).serve_forever()
