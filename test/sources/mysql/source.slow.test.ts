import { after, describe } from 'node:test';
import { FLAVOURS, startMysql } from '../../support/mysql.ts';
import { AWKWARD_SETTINGS } from './fixture.ts';
import { relativeTests } from './relatives.ts';
import { sessionTests } from './session.ts';
import { statementTests } from './statements.ts';
import { valueTests } from './values.ts';

const settings = { ...AWKWARD_SETTINGS, max_allowed_packet: '64M' };
const servers = await Promise.all(FLAVOURS.map((flavour) => startMysql({ flavour, settings, log: false })));
after(() => Promise.all(servers.map((server) => server.stop())));

for (const server of servers) {
  describe(`${server.flavour}'s values`, () => valueTests(server));
  describe(`${server.flavour}'s statements`, () => statementTests(server));
  describe(`${server.flavour}'s session`, () => sessionTests(server));
  if (server.flavour === 'MariaDB') describe("MySQL's relatives", () => relativeTests(server));
}
