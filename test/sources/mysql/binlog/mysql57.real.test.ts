import { after } from 'node:test';
import { startMysql } from '../../../support/mysql.ts';
import { coreCases } from './core.ts';
import { formCases } from './forms.ts';
import { unloggedCases } from './unlogged.ts';
import { valueCases } from './values.ts';

const server = await startMysql({ flavour: 'MySQL 5.7', log: false, binlog: true });
after(() => server.stop());

for (const cases of [coreCases, valueCases, unloggedCases, formCases]) cases(server);
