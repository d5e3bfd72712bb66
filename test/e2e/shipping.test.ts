import assert from 'node:assert/strict';
import { chmodSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { parse, parseAllDocuments } from 'yaml';
import { PROTOCOL } from '../../src/protocol/protocol.ts';
import { orderedTrack } from '../../src/roll/admission.ts';
import { parseTable } from '../../src/table/table.ts';
import { followDockerfile } from '../node/image.ts';
import { folderWith, root, tempFolder } from '../support/folders.ts';
import { freePorts } from '../support/ports.ts';
import { output, run, start } from '../support/processes.ts';
import { servesTheKettle, startSampleShop } from './sample-shop.ts';

const read = (path) => readFileSync(join(root, path), 'utf8');
const { version } = JSON.parse(read('package.json'));
const manifest = await startSampleShop();

test("the image's files run a sidecar from a read-only folder, and need no other file", async () => {
  const { folder: image, config } = await followDockerfile({ jars: false });
  assert.match(
    read('Dockerfile')
      .split(/^FROM /m)
      .at(-1),
    /^scratch\n/,
  );
  assert.match(config.User, /^[1-9]\d*:[1-9]\d*$/);
  const script = join(image, config.Entrypoint[1]);
  const folder = dirname(script);
  await output('chmod', ['-R', 'a-w', folder]);
  const table = parseTable('products', { ...parseAllDocuments(manifest)[0].toJS().spec, cache: { policy: 'None' } });
  const order = { protocol: PROTOCOL, id: 1, uid: 'uid', pods: 1, tracks: [orderedTrack(table)] };
  const mounts = folderWith({
    'orders/products': JSON.stringify(order),
    'secrets/shop-db/username': 'shop',
    'secrets/shop-db/password': 'change-me',
  });
  const data = tempFolder('data');
  const [http, redis, status, peer] = await freePorts(4);
  const settings = {
    ...{ TABLES: 'products', ORDERS_DIR: join(mounts, 'orders'), SECRETS_DIR: join(mounts, 'secrets'), DATA_DIR: data },
    ...{ POD_IP: '127.0.0.1', HTTP_PORT: http, REDIS_PORT: redis, STATUS_PORT: status, PEER_PORT: peer },
  };
  const env = Object.fromEntries(Object.entries(settings).map(([name, value]) => [`DIMTABLE_${name}`, `${value}`]));
  // Node's permissions bind root too, which file modes do not.
  const readable = [folder, mounts, data].map((path) => `--allow-fs-read=${path}`);
  const confined = ['--permission', '--allow-worker', `--allow-fs-write=${data}`, ...readable];
  const options = { cwd: image, env, inheritEnv: false };
  await servesTheKettle(start(process.execPath, [...confined, script, 'sidecar'], options), http);

  const { metadata, components } = JSON.parse(readFileSync(join(folder, 'sbom.cdx.json'), 'utf8'));
  const purls = components.map(({ purl }) => purl);
  const purlOf = (name) =>
    `pkg:npm/${name.replace('@', '%40')}@${JSON.parse(read(`node_modules/${name}/package.json`)).version}`;
  assert.equal(metadata.component.purl, `pkg:npm/dimtable@${version}`);
  assert.deepEqual(
    ['pg', 'pg-protocol', '@kubernetes/client-node', 'esbuild', 'fast-check'].map((name) =>
      purls.includes(purlOf(name)),
    ),
    [true, true, true, false, false],
  );
  assert.equal(new Set(purls).size, purls.length);

  const chunks = readdirSync(folder).filter((name) => /-[A-Z0-9]{8}\.js$/.test(name));
  assert.ok(chunks.length > 10);
  const loadAll = chunks.map((name) => `await import(${JSON.stringify(join(folder, name))});`).join('');
  await output(process.execPath, [...confined, '--input-type=module', '--eval', loadAll], options);
});

test("the image's build fails where ldd fails, or misses a library", async () => {
  const line = /^RUN (.*ldd.*)/m.exec(read('Dockerfile'))[1];
  async function copiesLibrary(ldd) {
    const cwd = folderWith({ node: '', 'libc.so': '', 'bin/ldd': `#!/bin/sh\n${ldd}` });
    chmodSync(join(cwd, 'bin/ldd'), 0o755);
    const script = line.replaceAll('/usr/local/bin/node', 'node').replaceAll('/runtime', 'runtime');
    const { code } = await run('sh', ['-c', script], {
      cwd,
      env: { PATH: `${cwd}/bin:${process.env.PATH}`, HERE: cwd },
    });
    return code === 0 ? existsSync(join(cwd, 'runtime', cwd, 'libc.so')) : 'fails';
  }
  const found = 'echo "libc.so => $HERE/libc.so (0x1)"';
  const cases = [found, `${found}; exit 1`, `${found}; echo "libm.so => not found"`, 'echo "not a dynamic executable"'];
  assert.deepEqual(await Promise.all(cases.map(copiesLibrary)), [true, 'fails', 'fails', 'fails']);
});

test('the command, the chart and the connector have one version', () => {
  const chart = parse(read('charts/dimtable/Chart.yaml'));
  const jars = ['java', 'flink', 'spark'].map((name) => /<version>(.*?)</.exec(read(`clients/${name}/pom.xml`))[1]);
  assert.deepEqual([chart.version, chart.appVersion, ...jars], Array(5).fill(version));
});
