import { after, describe } from 'node:test';
import { startMysql } from '../../support/mysql.ts';
import { sourceContract } from '../contract.ts';
import { AWKWARD_SETTINGS, mysqlFixture } from './fixture.ts';
import { sessionTests } from './session.ts';
import { valueTests } from './values.ts';

const server = await startMysql({ flavour: 'MySQL 5.7', settings: AWKWARD_SETTINGS });
after(() => server.stop());

describe("MySQL 5.7's values", () => valueTests(server));
describe("MySQL 5.7's session", () => sessionTests(server));
// With no port there are no hangs and cuts. Those are slow, and do not depend on the server's version.
sourceContract('MySQL 5.7', { ...mysqlFixture(server), port: undefined });
