import { after } from 'node:test';
import { FLAVOURS, startMysql } from '../../support/mysql.ts';
import { followedCases } from '../differential/followed.ts';
import { coreCases } from './binlog/core.ts';
import { fuzzCases } from './binlog/fuzz.ts';
import { followedSource } from './followed.ts';

const options = { log: false, binlog: true, settings: { default_time_zone: '+08:00' } };
const servers = await Promise.all(FLAVOURS.map((flavour) => startMysql({ flavour, ...options })));
after(() => Promise.all(servers.map((server) => server.stop())));

for (const server of servers) {
  coreCases(server);
  fuzzCases(server);
}
followedCases("MySQL's binlog", followedSource(servers[0]), { binlog: {} });
