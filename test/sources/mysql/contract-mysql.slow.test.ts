import { after } from 'node:test';
import { startMysql } from '../../support/mysql.ts';
import { sourceContract } from '../contract.ts';
import { AWKWARD_SETTINGS, mysqlFixture } from './fixture.ts';

const server = await startMysql({ flavour: 'MySQL', settings: AWKWARD_SETTINGS });
after(() => server.stop());

sourceContract('MySQL', mysqlFixture(server));
