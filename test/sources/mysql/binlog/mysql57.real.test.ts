import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { after } from 'node:test';
import { startMysql } from '../../../support/mysql.ts';
import { output } from '../../../support/processes.ts';
import { coreCases } from './core.ts';
import { formCases } from './forms.ts';
import { unloggedCases } from './unlogged.ts';
import { valueCases } from './values.ts';

// conda's build does not find its own plugins, and one of them holds commits back.
const [, base] = /^basedir +(.*)/m.exec(await output('mysqld57', ['--no-defaults', '--verbose', '--help']));
const plugins = join(base, 'lib/plugin');
const settings = existsSync(plugins) ? { plugin_dir: plugins } : {};
const server = await startMysql({ flavour: 'MySQL 5.7', log: false, binlog: true, settings });
after(() => server.stop());

for (const cases of [coreCases, valueCases, unloggedCases, formCases]) cases(server);
