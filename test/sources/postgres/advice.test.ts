// Runs the SQL that `check` prints for random tables and publications, with the application's writes after each
// statement. SEEDS=N runs N seeds; SEED=N is the first.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, type TestContext, test } from 'node:test';
import { Command } from 'commander';
import pg from 'pg';
import { printableLines } from '../../../src/base/problem.ts';
import { define } from '../../../src/cli/check.ts';
import { splitKeyText } from '../../../src/table/key.ts';
import { parseTable } from '../../../src/table/table.ts';
import { tempFolder } from '../../support/folders.ts';
import { startPostgres } from '../../support/postgres.ts';
import { tableManifest } from '../../support/serve.ts';
import { Random } from '../differential/random.ts';
import { clientOf } from '../tables.ts';
import { drawShape, type Shape } from './shapes.ts';

const server = await startPostgres({ log: false, settings: { wal_level: 'logical', jit: 'off' } });
const [admin, app] = await Promise.all([server.connect(), server.connect()]);
after(() => Promise.all([admin.end(), app.end()]).then(() => server.stop()));
const version = Number.parseInt((await admin.query('SHOW server_version')).rows[0].server_version, 10);
const file = join(tempFolder('advice'), 'table.json');

function specOf({ table, key }: Shape, publication: string) {
  return {
    source: { postgres: server.source(table), timeout: '2m' },
    columns: key.map((from, n) => ({ name: `k${n}`, from, type: 'INT' })),
    key: key.map((_, n) => `k${n}`),
    cache: { policy: 'ALL' },
    reload: { follow: { publication }, guard: { allowEmpty: true } },
  };
}

/** What `dimtable check` prints as its failure, if it fails. */
async function check(t: TestContext, spec: object): Promise<string | undefined> {
  writeFileSync(file, JSON.stringify(tableManifest('dim', spec)));
  const command = new Command();
  define(command);
  const silence = t.mock.method(console, 'log', () => {});
  try {
    await command.parseAsync(['-f', file, '-o', 'json'], { from: 'user' });
    return undefined;
  } catch (error) {
    return printableLines(error.message);
  } finally {
    silence.mock.restore();
  }
}

function writesOf({ top, code, targets }: Shape, part: number): string[] {
  return [
    `INSERT INTO ${targets.get(part) ?? top} (id, part, ${code}) VALUES (${part}1, ${part}, ${part}10)`,
    `UPDATE ${targets.get(part) ?? top} SET id = id + 1, ${code} = ${code} + 5 WHERE part = ${part}`,
    `DELETE FROM ${targets.get(part) ?? top} WHERE part = ${part}`,
  ];
}

const ownWrites = (shape: Shape) => [...shape.targets.keys()].flatMap((part) => writesOf(shape, part));

/** The application's writes that the server refuses, now or after one more statement. All is rolled back. */
async function refusedWrites(shape: Shape, statement = ''): Promise<string[]> {
  const { bystander, nextPartition } = shape;
  const others = [`UPDATE ${bystander} SET n = 1`, `DELETE FROM ${bystander}`];
  const refused = [];
  await app.query(`BEGIN; ${statement}`);
  for (const write of [
    ...ownWrites(shape),
    ...others,
    ...(nextPartition ? [nextPartition, ...writesOf(shape, 9)] : []),
  ]) {
    await app.query(`SAVEPOINT write; ${write}`).catch(async (error) => {
      assert.match(error.message, /^cannot (update|delete from) table/);
      refused.push(write);
      await app.query('ROLLBACK TO write');
    });
  }
  await app.query('ROLLBACK');
  return refused;
}

/** What the subscribers of all publications but one are sent, and the columns by which they may find a row. */
async function promises(except?: string): Promise<{ sent: string[]; identities: string[] }> {
  const texts = async (sql: string, values = []) => (await admin.query(sql, values)).rows.map(({ text }) => text);
  return {
    sent: await texts(
      `SELECT concat(p, array(SELECT t::text FROM pg_publication_tables t WHERE t.pubname = p.pubname ORDER BY 1)) AS text
        FROM pg_publication p WHERE pubname IS DISTINCT FROM $1`,
      [except],
    ),
    identities: await texts(`SELECT concat(c.oid, attname) AS text FROM pg_class c JOIN pg_attribute ON attrelid = c.oid
      LEFT JOIN pg_index ON indexrelid = pg_get_replica_identity_index(c.oid)
      WHERE c.oid > 16383 AND relkind = 'r' AND attnum > 0 AND (relreplident = 'f' OR attnum = ANY (indkey[0:indnkeyatts - 1]))`),
  };
}

/** Each insert, update and delete must name the keys that the table has before and after it. */
async function assertFollowed(t: TestContext, shape: Shape, publication: string): Promise<void> {
  const table = parseTable('dim', specOf(shape, publication));
  const feed = clientOf(t, table).feed(table.reload.follow);
  t.after(() => feed.close());
  const { signal } = new AbortController();
  const text = `SELECT ${shape.key.map(pg.escapeIdentifier)} FROM ${shape.table}`;
  const keys = async () => (await app.query({ text, rowMode: 'array' })).rows.map(String);
  let { position } = await feed.changes(undefined, signal);
  for (const write of ownWrites(shape)) {
    const before = await keys();
    await app.query(write);
    const changes = await feed.changes(position, signal);
    assert.deepEqual(
      new Set([...changes.keys].map((key) => String(splitKeyText(table, key)))),
      new Set([...before, ...(await keys())]),
      write,
    );
    position = changes.position;
  }
}

async function play(t: TestContext, shape: Shape, log: string[]): Promise<string> {
  for (const sql of shape.sql)
    await admin.query(sql).then(
      () => log.push(sql),
      () => {},
    );
  if (shape.subscribed) await admin.query("SELECT pg_create_logical_replication_slot('subscriber', 'pgoutput')");
  const before = await promises(shape.subscribed ? undefined : shape.publication);
  let refused = await refusedWrites(shape);
  const wasBroken = ownWrites(shape).some((write) => refused.includes(write));
  const assertHarmless = (now: string[], sql: string) =>
    assert.deepEqual(
      now.filter((write) => !refused.includes(write)),
      [],
      `after ${sql}`,
    );

  const advice = await check(t, specOf(shape, shape.publication));
  log.push(`key: ${shape.key}; followed: ${shape.table}; subscribed: ${shape.subscribed}`, `check: ${advice}`);
  const lines = [...(advice ?? '').matchAll(/Run: (.*)/g)].map(([, line]) => line.match(/(?:"[^"]*"|[^";])+/g));
  if (advice === undefined) assert.ok(!wasBroken, 'check passes a table that cannot be updated');
  else if (!/generated, and|UNLOGGED/.test(advice)) assert.equal(/the server refuses updates/.test(advice), wasBroken);
  if (advice && lines.length === 0) {
    assert.match(
      advice,
      /(is generated|is UNLOGGED|No SQL is safe .*(generated column|column list)).* use follow.column$/i,
    );
    if (advice.includes('No SQL is safe')) {
      const full = shape.leaves.map((leaf) => `ALTER TABLE ${leaf} REPLICA IDENTITY FULL`);
      const option = version >= 18 ? 'WITH (publish_generated_columns = stored)' : '';
      const then = await refusedWrites(shape, `${full.join(';')}; CREATE PUBLICATION tried FOR ALL TABLES ${option}`);
      assert.ok(
        ownWrites(shape).some((write) => then.includes(write)),
        'FULL and a new publication would have done',
      );
    }
    return 'refused';
  }
  for (const line of lines) {
    // Those before it on its line may have failed.
    for (const sql of line.slice(1)) assertHarmless(await refusedWrites(shape, sql), `only ${sql}`);
    for (const sql of line) {
      await admin.query(sql);
      const now = await refusedWrites(shape);
      assertHarmless(now, sql);
      refused = now;
    }
  }
  const now = await promises();
  assert.deepEqual(
    before.sent.filter((each) => !now.sent.includes(each)),
    [],
    'a publication that others read changed',
  );
  if (shape.subscribed || !wasBroken) {
    assert.deepEqual(
      before.identities.filter((each) => !now.identities.includes(each)),
      [],
      'an identity lost a column',
    );
  }

  const publication = /set reload.follow.publication to (\w+)/.exec(advice)?.[1] ?? shape.publication;
  if (advice) assert.equal(await check(t, specOf(shape, publication)), undefined, 'the advice goes on');
  await assertFollowed(t, shape, publication);
  return advice ? 'mended' : 'fit';
}

async function clear(): Promise<void> {
  await app.query('ROLLBACK');
  const { rows } = await admin.query(`SELECT format('DROP PUBLICATION %I', pubname) AS sql FROM pg_publication
    UNION ALL SELECT format('DROP SCHEMA %I CASCADE', nspname) FROM pg_namespace WHERE nspname !~ '^(pg_|public|information_)'`);
  await admin.query(`RESET ALL; ${rows.map(({ sql }) => sql).join(';')};
    SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE NOT temporary`);
}

const first = Number(process.env.SEED ?? 1);
const seeds = Array.from({ length: Number(process.env.SEEDS ?? 25) }, (_, i) => first + i);
// Two rare shapes: a partitioned table with no key in a publication of deletes alone, and a parent's column list over a
// partition whose columns have other numbers.
for (const seed of new Set([...seeds, 297, 849])) {
  test(`the SQL that check prints stops no write, and ends in a followed table (seed ${seed})`, async (t) => {
    const log = [];
    await clear();
    const outcome = await play(t, drawShape(new Random(seed)), log).catch((error) => {
      throw new Error(`${error.message}\n${log.join('\n')}`);
    });
    if (process.env.SEEDS) t.diagnostic(outcome);
  });
}
