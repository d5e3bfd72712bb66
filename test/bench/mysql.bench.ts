// A load of 1,000,000 rows from MySQL, in turn with the server's own client reading them.
import { startMysql } from '../support/mysql.ts';
import { output } from '../support/processes.ts';
import { secretManifest, startServe } from '../support/serve.ts';
import { until } from '../support/wait.ts';
import { ALLOCATOR } from './lookups/drivers.ts';
import { markdownWithTargets } from './lookups/figures.ts';
import { checkAnswers, fillMysql, manifest } from './lookups/products.ts';

const ROWS = 1_000_000;
const ROUNDS = 5;

const server = await startMysql({ log: false, settings: { innodb_buffer_pool_size: '512M' } });
await fillMysql(server);

const { username, password, port } = server;
function manifests(request: number) {
  const table = manifest(server, 'products', { policy: 'ALL' }, { 'dimtable.io/reload-requested-at': String(request) });
  table.spec.source = { mysql: { ...server.source('products'), sslMode: 'disable' }, secretRef: { name: 'db' } };
  return [table, secretManifest('db', { username, password })];
}

async function clientSeconds(): Promise<number> {
  const began = performance.now();
  const read = `mysql --no-defaults --quick --batch --get-server-public-key -h 127.0.0.1 -P ${port} -u ${username} -e 'SELECT * FROM shop.products'`;
  await output('sh', ['-c', `${read} >/dev/null`], { env: { MYSQL_PWD: password } });
  return (performance.now() - began) / 1000;
}

const serve = await startServe(manifests(0), { env: ALLOCATOR });
const [ours, theirs] = [[], []];
for (let round = 1; round <= ROUNDS; round++) {
  theirs.push(await clientSeconds());
  serve.write(manifests(round));
  ours.push((await until('the reload', () => serve.logs.filter(({ message }) => message === 'loaded')[round])).seconds);
}
await checkAnswers(ROWS, serve.ports.redis, serve.url);
await Promise.all([serve.stop(), server.stop()]);
const about = { measure: 'full load from MySQL', against: '`mysql --quick`', unit: 's', must: 2.5 };
console.log(markdownWithTargets([{ ...about, ours, theirs, better: 'less' }]));
