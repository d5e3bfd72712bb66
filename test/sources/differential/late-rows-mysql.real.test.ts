import { after, before, describe } from 'node:test';
import { FLAVOURS, startMysql } from '../../support/mysql.ts';
import { startProxy } from '../../support/proxy.ts';
import { lateRowCases } from './late-rows.ts';

for (const flavour of FLAVOURS) {
  const server = await startMysql({ flavour, log: false, binlog: true });
  const proxy = await startProxy(server.port);
  const { database, username, password } = server;
  const hold = () => server.holdCommits(60);
  const stop = () => server.holdCommits(0).then(() => server.stop());
  const source = {
    source: (selection) => ({ mysql: { endpoint: proxy.endpoint, database, ...selection } }),
    secret: { username, password },
    connect: () => server.connect(),
    create: (name, columns) => server.query(`CREATE TABLE ${name} (${columns})`),
    stamps: ['DATETIME(6)'],
    proxy,
    server: { stop, start: () => server.start().then(hold) },
  };
  describe(flavour, () => {
    before(hold);
    after(() => Promise.all([stop(), proxy.close()]));
    lateRowCases('the binlog', source, { binlog: {} });
  });
}
