import { after } from 'node:test';
import type { Cell, SourceFixture, StoredTable, TableDefinition } from '../contract-fixture.ts';
import { startFront } from './front.ts';
import type { HBase, Put, Value } from './server.ts';
import { reach } from './tables.ts';

const PART_BYTES = 8;
const SECRET = { username: 'enricher', password: 'right-s3cret' };

async function create(
  hbase: HBase,
  layout: TableDefinition,
  rows: Cell[][],
  way: (port?: number) => object,
): Promise<StoredTable> {
  const table = layout.name.replace(/\W/g, '_');
  const parts = layout.key.length;
  // A key has several rows where stored keys go on past their fixed-width parts.
  const fixed = parts > 1 || new Set(rows.map(([key]) => key)).size < rows.length;
  const keyOf = (row: Cell[], serial: number): Value =>
    fixed
      ? row
          .slice(0, parts)
          .map((part) => String(part).padEnd(PART_BYTES, '\0'))
          .join('') + (parts > 1 ? '' : serial)
      : [layout.columns[0].type, row[0] as string];
  const putOf = (row: Cell[], serial: number): Put => {
    const cells = layout.columns.map(({ name, type }, i) => [`f:${name}`, [type, row[i]]]);
    return {
      key: keyOf(row, serial),
      cells: Object.fromEntries(cells.filter((_, i) => i >= parts && row[i] !== null)),
    };
  };
  let stored: Put[] = [];
  const replace = async (next: Cell[][]): Promise<void> => {
    await hbase.delete(
      table,
      stored.map(({ key }) => key),
    );
    stored = next.filter(([key]) => key !== null).map(putOf);
    await hbase.put(table, stored);
  };
  await hbase.create(table, ['f']);
  await replace(rows);
  return {
    source: (port) => ({ hbase: { table, ...way(port) } }),
    columns: layout.columns.map((column, i) =>
      i < parts ? { ...column, length: fixed ? PART_BYTES : undefined } : { ...column, from: `f:${column.name}` },
    ),
    replace,
    drop: () => hbase.run('drop', { table }),
    lookups: async () => (await hbase.reads(table)).gets,
  };
}

function fixtureOf(hbase: HBase, way: (port?: number) => object): SourceFixture {
  return {
    create: (layout, rows) => create(hbase, layout, rows, way),
    lacks: ['typed composite keys', 'CHAR', 'microseconds'],
    lacksTypes: /^ARRAY/,
  };
}

/** Apache's gateways have no passwords, so a server before each one asks for them. */
async function behindLogin(hbase: HBase, gateway: string, login: Record<string, string>, way: (url: string) => object) {
  let refusals = 0;
  const url = await startFront({ after }, gateway, ({ headers }, response, pass) => {
    if (Object.entries(login).every(([name, value]) => headers[name] === value)) return pass();
    refusals++;
    response.writeHead(401).end();
  });
  const own = Number(new URL(url).port);
  const fixture = fixtureOf(hbase, (port = own) => way(`http://127.0.0.1:${port}`));
  return { ...fixture, port: own, secret: SECRET, refusedLogins: async () => refusals };
}

const basic = { authorization: `Basic ${btoa(`${SECRET.username}:${SECRET.password}`)}` };
const accessKey = { accesskeyid: SECRET.username, accesssignature: SECRET.password };

export const nativeFixture = (hbase: HBase): SourceFixture => fixtureOf(hbase, () => reach(hbase, 'zookeeper'));

export async function gatewayFixtures(hbase: HBase): Promise<Record<'rest' | 'thrift', SourceFixture>> {
  return {
    rest: await behindLogin(hbase, hbase.restUrl, basic, (url) => ({ rest: { url } })),
    thrift: await behindLogin(hbase, hbase.thriftUrl, accessKey, (url) => ({ thrift: { urls: [url] } })),
  };
}
