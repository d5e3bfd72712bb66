import { after } from 'node:test';
import { startPostgres } from '../../support/postgres.ts';
import { BY_COLUMN, followedCases, ON_DISK } from '../differential/followed.ts';
import { followedSource } from './followed.ts';

const server = await startPostgres({ log: false, settings: { wal_level: 'logical', timezone: 'Asia/Shanghai' } });
after(() => server.stop());
await server.query('CREATE PUBLICATION everything FOR ALL TABLES');

followedCases('a publication', followedSource(server), { publication: 'everything' });
followedCases('a column, on Disk', followedSource(server), BY_COLUMN, ON_DISK);
