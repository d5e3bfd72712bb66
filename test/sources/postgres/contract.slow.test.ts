import { after } from 'node:test';
import { startPostgres } from '../../support/postgres.ts';
import { sourceContract } from '../contract.ts';
import { POLICIES } from '../contract-stage.ts';
import { postgresFixture } from './fixture.ts';

// A server whose own settings would change how values are written.
const server = await startPostgres({
  settings: { timezone: 'Asia/Shanghai', datestyle: 'SQL, DMY', extra_float_digits: '0' },
});
after(() => server.stop());

// PostgreSQL's differential test has its own types and settings, in test/sources/differential.
sourceContract('postgres', postgresFixture(server, 'postgres'), {
  parts: ['text', 'types', 'rows', 'changes', 'missing table', 'logins', 'lookup faults', 'scan faults'],
  policies: POLICIES,
});
