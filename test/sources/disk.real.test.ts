// Every source that can be scanned, under storage: Disk. Each contract's own differential test has a Disk table too.
import { after } from 'node:test';
import { startMysql } from '../support/mysql.ts';
import { startPostgres } from '../support/postgres.ts';
import { type Scope, sourceContract } from './contract.ts';
import { followedCases, ON_DISK } from './differential/followed.ts';
import { nativeFixture } from './hbase/fixture.ts';
import { startHBase } from './hbase/server.ts';
import { AWKWARD_SETTINGS, mysqlFixture } from './mysql/fixture.ts';
import { followedSource as followedMysql } from './mysql/followed.ts';
import { oracleFixture } from './oracle/fixture.ts';
import { startOracle } from './oracle/server.ts';
import { postgresFixture } from './postgres/fixture.ts';
import { followedSource as followedPostgres } from './postgres/followed.ts';

const servers = await Promise.all([
  startPostgres(),
  startPostgres({ log: false, settings: { wal_level: 'logical' } }),
  startMysql({ flavour: 'MySQL', settings: AWKWARD_SETTINGS }),
  startMysql({ flavour: 'MariaDB', log: false, binlog: true }),
  startOracle(),
  startHBase(),
]);
after(() => Promise.all(servers.map((server) => server.stop())));
const [postgres, published, mysql, mariadb, oracle, hbase] = servers;
await published.query('CREATE PUBLICATION everything FOR ALL TABLES');

followedCases('a publication, on Disk', followedPostgres(published), { publication: 'everything' }, ON_DISK);
followedCases('a binlog, on Disk', followedMysql(mariadb), { binlog: {} }, ON_DISK);

const scope: Scope = {
  parts: ['text', 'types', 'rows', 'changes', 'missing table', 'logins', 'lookup faults', 'scan faults'],
  policies: ['ALL on Disk', 'partitioned ALL on Disk'],
};
sourceContract('PostgreSQL on Disk', postgresFixture(postgres, 'postgres'), scope);
sourceContract('MySQL on Disk', mysqlFixture(mysql), scope);
sourceContract('Oracle on Disk', oracleFixture(oracle), scope);
sourceContract('HBase on Disk', nativeFixture(hbase), scope);
