import { after } from 'node:test';
import { startPostgres } from '../../support/postgres.ts';
import { followedCases } from '../differential/followed.ts';

const server = await startPostgres({ log: false, settings: { wal_level: 'logical', timezone: 'Asia/Shanghai' } });
after(() => server.stop());
await server.query('CREATE PUBLICATION everything FOR ALL TABLES');

const sourceOf = (kind: string) => ({
  source: (selection) => ({ [kind]: { endpoint: server.endpoint, database: server.database, ...selection } }),
  connect: () => server.connect(),
  create: (name, columns) =>
    server.query(`CREATE TABLE ${name} (${columns}); ALTER TABLE ${name} REPLICA IDENTITY FULL`),
  stamps: ['timestamp(0)', 'timestamptz', 'timestamp'],
});
const column = { column: 'stamp', every: '100ms', overlap: '5s' };

followedCases('a publication', sourceOf('postgres'), { publication: 'everything' });
followedCases('a column', sourceOf('postgres'), column);
followedCases("a column, by Hologres's statements", { ...sourceOf('hologres'), stamps: ['timestamp(0)'] }, column);
