// The Oracle source through the whole real driver, against a stand-in that speaks Oracle's protocol.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { sourceContract } from '../../contract.ts';
import { oracleFixture } from '../fixture.ts';
import { administer } from '../server.ts';
import { oracleTests } from '../specifics.ts';
import { statementTests } from '../statements.ts';
import { connectionTests } from './connections.ts';
import { ACCOUNTS, type Release, startStandIn } from './stand-in.ts';

/** Why the stand-in cannot show a test that H2 and a real server run, and a part of each such test's name. */
const LEFT_OUT = {
  'in an expression, it may take a DATE for a TIMESTAMP, so dimtable sees a table that was altered': [
    'in a DATE is',
    'from DATE to',
    'a key that Oracle would refuse',
    'source.timeZone moves a time',
  ],
  'in a CASE, it takes a LOB for text, so a lookup sees a table that was altered': [
    'a CLOB and a BLOB come whole',
    'LOBs that are too large',
  ],
  "PostgreSQL's times end at the microsecond": ['in a TIMESTAMP(9) is', 'a change of one nanosecond'],
  'it takes "name" and NAME for one table': ['a table is found by its schema', 'a type that cannot serve'],
  'it gives every time with a zone six digits': ['the catalog gives types that fit'],
};

export async function wireTests(release: Release): Promise<void> {
  const standIn = await startStandIn(release);
  const unused = new Set(Object.values(LEFT_OUT).flat());
  const oracle = await administer({
    url: standIn.urlAt(standIn.port),
    username: 'shop',
    password: ACCOUNTS.shop,
    schema: 'SHOP',
    standIn,
    test(name: string, body) {
      const part = Object.values(LEFT_OUT)
        .flat()
        .find((each) => name.includes(each));
      if (part) unused.delete(part);
      else test(name, body);
    },
  });
  after(() => oracle.stop());

  const fixture = oracleFixture(oracle);
  sourceContract(`Oracle's driver, on the protocol of ${release},`, {
    ...fixture,
    // PostgreSQL's text holds no NUL. DATE is left out for the reason above.
    lacks: [...fixture.lacks, 'NUL'],
    lacksTypes: /^TIME$|^ARRAY|^DATE$/,
    // Oracle's own differential test needs DATE, LOBs and nanoseconds. The contract's general one runs in its place.
    differential: undefined,
  });
  describe("Oracle's types and statements", () => {
    oracleTests(oracle);
    statementTests(oracle);
    test('each test that is left out exists', () => assert.deepEqual([...unused], []));
  });
  describe("Oracle's connections", () => connectionTests(oracle));
}
