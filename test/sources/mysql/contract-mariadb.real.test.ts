import { after } from 'node:test';
import { startMysql } from '../../support/mysql.ts';
import { sourceContract } from '../contract.ts';
import { AWKWARD_SETTINGS, mysqlFixture } from './fixture.ts';

const server = await startMysql({ flavour: 'MariaDB', settings: AWKWARD_SETTINGS });
after(() => server.stop());

// Its collations, types and errors differ from MySQL's. The connections are the same driver's.
sourceContract('MariaDB', mysqlFixture(server), {
  parts: ['text', 'types', 'rows', 'differential', 'missing table', 'logins'],
});
