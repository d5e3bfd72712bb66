// The scans that a followed table gets where its feed fails, or cannot show a change.
import { after, test } from 'node:test';
import { createPrices } from '../sidecar/follow/prices.ts';
import { startPostgres } from '../support/postgres.ts';
import { startServe, tableManifest } from '../support/serve.ts';
import { until } from '../support/wait.ts';

const server = await startPostgres({ settings: { wal_level: 'logical' } });
after(() => server.stop());

/** It gives a function that waits until the table is served as it is, for less than the five minutes between scans. */
async function serve(t, prices, spec) {
  const sidecar = await startServe([tableManifest('products', spec)]);
  t.after(() => sidecar.stop());
  const report = async () => (await sidecar.status()).tables.products.follow;
  await until('a stream', async () => (await report()).state === 'leading');
  return { sidecar, report, arrive: () => until('the rows', () => prices.areIn([sidecar]), { timeout: 120_000 }) };
}

test('a truncate ends in a scan although an open transaction lets no slot be made, and following resumes after it', async (t) => {
  const prices = await createPrices(server);
  const spec = prices.spec({ follow: prices.publication });
  const { report, arrive } = await serve(t, prices, { ...spec, source: { ...spec.source, timeout: '3s' } });
  await server.query('CREATE DATABASE other');
  const writer = await server.connect('other');
  await writer.query('BEGIN; CREATE TABLE etl (x int)');
  await prices.sql('TRUNCATE @; INSERT INTO @ VALUES (1, 7)');
  await arrive();
  await writer.end();
  await until('a stream', async () => (await report()).state === 'leading');
  await prices.set(8);
  await arrive();
});

test('a batch too large for a column to follow is scanned while it is still within the overlap', async (t) => {
  const prices = await createPrices(server);
  const { arrive } = await serve(t, prices, prices.spec({ follow: { column: 'stamp', overlap: '30m' } }));
  await prices.sql(
    'UPDATE @ SET price = 2, stamp = now(); INSERT INTO @ SELECT i, 2 FROM generate_series(101, 250000) i',
  );
  await arrive();
});

test('a row leaves a where that reads the clock, although the probe shows no change', async (t) => {
  const prices = await createPrices(server);
  const spec = prices.spec({ follow: prices.publication, probe: { query: 'SELECT 1' } });
  await prices.sql(
    "UPDATE @ SET stamp = now() + interval '1 day'; UPDATE @ SET stamp = now() + interval '15s' WHERE id = 1",
  );
  spec.source.postgres.where = 'stamp > now()';
  const { sidecar } = await serve(t, prices, { ...spec, cache: { policy: 'ALL', ttl: '3s' } });
  const count = async () => (await sidecar.lookup('products', [1, 2])).flat().length;
  await until('the row to expire', async () => (await count()) === 1, { timeout: 120_000 });
});

test('a scan brings the rows while a stream cannot advance, and the stream then goes on', async (t) => {
  const prices = await createPrices(server);
  const failIf = (condition) =>
    prices.sql(`CREATE OR REPLACE FUNCTION @_open() RETURNS boolean LANGUAGE plpgsql STABLE AS $$ BEGIN
      IF ${condition} THEN RAISE 'only scans work'; END IF; RETURN true; END $$`);
  await failIf('false');
  await prices.sql('CREATE VIEW @_view AS SELECT * FROM @ WHERE @_open()');
  const spec = prices.spec({ follow: prices.column, probe: { query: 'SELECT 1' } });
  const source = { postgres: server.source(`${prices.name}_view`), maxRetries: 0 };
  const { report, arrive } = await serve(t, prices, { ...spec, source, cache: { policy: 'ALL', ttl: '5s' } });
  await failIf("current_query() LIKE '% WHERE %'");
  await prices.set(2);
  await until('the fault', async () => (await report()).error);
  await arrive();
  await failIf('false');
  await until('the stream to go on', async () => !(await report()).error);
  await prices.set(3);
  await arrive();
});
