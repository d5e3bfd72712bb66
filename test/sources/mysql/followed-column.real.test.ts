// Following by a column, in MySQL's statements. test/sources/postgres/followed.slow.test.ts covers the feed itself.
import { after } from 'node:test';
import { FLAVOURS, startMysql } from '../../support/mysql.ts';
import { BY_COLUMN, followedCases } from '../differential/followed.ts';
import { followedSource } from './followed.ts';

// The writers' sessions are in UTC, so a DATETIME is stamped eight hours behind the server's clock.
const settings = { default_time_zone: '+08:00' };
const STAMPS = ['DATETIME(6)', 'TIMESTAMP NULL', 'DATETIME'];

const servers = await Promise.all(FLAVOURS.map((flavour) => startMysql({ flavour, log: false, settings })));
after(() => Promise.all(servers.map((server) => server.stop())));

for (const [i, server] of servers.entries())
  followedCases(server.flavour, followedSource(server, [...STAMPS.slice(i), ...STAMPS.slice(0, i)]), BY_COLUMN);
