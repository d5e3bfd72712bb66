import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { startPostgres } from '../../support/postgres.ts';
import { sourceContract } from '../contract.ts';
import { postgresFixture } from './fixture.ts';

// No Hologres can be run here, so PostgreSQL stands in, and its log shows what Hologres would be sent.
const server = await startPostgres({ settings: { bytea_output: 'escape' } });
after(() => server.stop());

// Its statements differ from PostgreSQL's, and its connections do not.
sourceContract('hologres', postgresFixture(server, 'hologres'), {
  parts: ['text', 'types', 'rows', 'missing table', 'scan faults'],
});

test('Hologres is sent only SET and SELECT, and keys as a list of ORs', async () => {
  const lines = (await server.log()).matchAll(/^dim_reader LOG: {2}(?:statement|execute [^:]*): (.*)/gm);
  const statements = [...lines].map(([, statement]) => statement);
  assert.deepEqual(new Set(statements.map((statement) => statement.split(' ')[0])), new Set(['SET', 'SELECT']));
  assert.ok(statements.some((statement) => statement.includes('("a" = $1 AND "b" = $2) OR ("a" = $3 AND "b" = $4)')));
  assert.ok(!statements.some((statement) => statement.includes('ANY(')));
});
