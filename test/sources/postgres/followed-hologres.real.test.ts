import { after } from 'node:test';
import { startPostgres } from '../../support/postgres.ts';
import { BY_COLUMN, followedCases } from '../differential/followed.ts';
import { followedSource } from './followed.ts';

const server = await startPostgres({ log: false, settings: { timezone: 'Asia/Shanghai' } });
after(() => server.stop());

followedCases("a column, by Hologres's statements", followedSource(server, 'hologres'), BY_COLUMN);
