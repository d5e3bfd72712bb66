// The chart's policy on Secrets, on a real API server that acts as the oldest Kubernetes that the chart allows. No operator runs.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { parse } from 'yaml';
import { KIND_NAMES } from '../../src/table/kinds/registry.ts';
import { Api } from '../cluster/api.ts';
import { startCluster } from '../cluster/cluster.ts';
import { read, render } from './chart.ts';
import { checkKeeperPolicy } from './keeper-policy.ts';

const [oldest] = /\d+\.\d+/.exec(parse(read('charts/dimtable/Chart.yaml')).kubeVersion);
const [cluster, chart] = await Promise.all([
  startCluster({ chart: false, pods: false, controlPlane: { apiServerFlags: { 'emulated-version': oldest } } }),
  // The tests' namespace is not watched, and is covered all the same.
  render({ watchNamespaces: ['other'] }),
]);
after(() => cluster.stop());

// A field and a kind that the policy has never heard of, as a later release may add.
const crds = chart('CustomResourceDefinition').slice(0, 2);
const [tableSpec, sourceSpec] = crds.map(({ spec }) => spec.versions[0].schema.openAPIV3Schema.properties.spec);
for (const { properties } of [tableSpec.properties.source, sourceSpec]) {
  properties.proxy = { type: 'object', properties: { url: { type: 'string' } } };
  properties.postgres.properties.standby = { type: 'string' };
}
await cluster.apply([
  ...crds,
  ...chart().filter(({ kind, metadata }) => kind.startsWith('ValidatingAdm') || metadata.name === 'dimtable-edit'),
]);

/** A service account with dimtable-edit, and these rules besides. */
async function user(name, ...rules) {
  const [rbac, metadata] = ['rbac.authorization.k8s.io/v1', { name }];
  const subjects = [{ kind: 'ServiceAccount', name, namespace: 'default' }];
  await cluster.create({ apiVersion: 'v1', kind: 'ServiceAccount', metadata });
  await cluster.create({ apiVersion: rbac, kind: 'Role', metadata, rules });
  for (const roleRef of [
    { kind: 'Role', name },
    { kind: 'ClusterRole', name: 'dimtable-edit' },
  ]) {
    const metadata = { generateName: name };
    await cluster.create({ apiVersion: rbac, kind: 'RoleBinding', metadata, subjects, roleRef });
  }
  const path = `/api/v1/namespaces/default/serviceaccounts/${name}/token`;
  const { token } = (await cluster.api.request('POST', path, {})).status;
  const api = new Api({ ...cluster.api.access, token });
  after(() => api.close());
  return api;
}

const getSecrets = { apiGroups: [''], resources: ['secrets'], verbs: ['get'] };
const patchStatus = { apiGroups: ['dimtable.io'], resources: ['dimensiontables/status'], verbs: ['patch'] };
const operator = await user('operator', ...chart('Role').find(({ metadata }) => metadata.namespace === 'other').rules);
/** Each user, by the Secrets that it may read. */
const users = {
  none: await user('none', patchStatus),
  db: await user('db', patchStatus, { ...getSecrets, resourceNames: ['db'] }),
  all: await user('all', patchStatus, getSecrets),
};

const apiVersion = 'dimtable.io/v1alpha1';
const table = (source, rest = {}) => ({
  apiVersion,
  kind: 'DimensionTable',
  spec: { source, columns: [{ name: 'k', type: 'STRING' }], key: ['k'], ...rest },
});
const source = (spec) => ({ apiVersion, kind: 'DimensionSource', spec });
const pathOf = ({ kind }, name = '') => `/apis/${apiVersion}/namespaces/default/${kind.toLowerCase()}s/${name}`;
const store = (object) => cluster.api.request('POST', pathOf(object), { ...object, metadata: { generateName: 't' } });

/** The policy's message, if it refuses the request. Any other error fails the test. */
const refusalOf = (request) =>
  request.then(
    () => undefined,
    (error) => /403 .*'dimtable-secrets' denied request: (.*)/.exec(error.message)?.[1] ?? Promise.reject(error),
  );

/** Gives the request by which a user would make `object`, or would turn `before` into it. Nothing of it is stored. */
async function writing(object, before?) {
  const metadata = before ? (await store(before)).metadata : { name: 'new' };
  const [method, path] = before ? ['PUT', pathOf(object, metadata.name)] : ['POST', pathOf(object)];
  return (api) => refusalOf(api.request(method, `${path}?dryRun=All`, { ...object, metadata }));
}

/** The first of the users that may make the request. Those after it may too. */
async function needed(request) {
  const refusals = await Promise.all(Object.values(users).map(request));
  const first = refusals.indexOf(undefined);
  assert.deepEqual(refusals.slice(first).filter(Boolean), []);
  // An expression that fails refuses the request too, but says nothing to its user.
  for (const refusal of refusals.slice(0, first)) assert.match(refusal, /^the user ".*" may not get /);
  return Object.keys(users)[first];
}

const secretRef = { name: 'db' };
const server = { endpoint: 'db.example.com:5432', database: 'shop', table: 'products' };
const pg = (fields = {}, rest = {}) => ({ postgres: { ...server, ...fields }, secretRef, ...rest });
const ref = (postgres = {}, rest = {}) => table({ ref: 'shop', postgres: { table: 'products', ...postgres }, ...rest });
const redis = (fields) => ({ redis: { host: 'cache.example.com', ...fields }, secretRef });
const mysql = (sslMode) => table({ mysql: { ...server, sslMode }, secretRef });
const elsewhere = { endpoint: 'elsewhere.example.com:5432' };
const noSecret = { secretRef: undefined };

await cluster.until('the policy and the roles to be in force', async () => {
  return (await needed(await writing(source(pg())))) === 'all' && (await needed(await writing(table(pg())))) === 'db';
});

const CASES = {
  none: {
    'a new table with no Secret': [table(pg({}, noSecret))],
    'another server for a table with no Secret': [table(pg(elsewhere, noSecret)), table(pg({}, noSecret))],
    'another server, where the Secret is removed with it': [table(pg(elsewhere, noSecret)), table(pg())],
    'the same table again': [table(pg()), table(pg())],
    'another policy and other windows': [
      table(pg(), { cache: { policy: 'ALL' }, reload: { suspend: true } }),
      table(pg()),
    ],
    'stricter TLS': [table(pg({ sslMode: 'Require' })), table(pg())],
    "stricter TLS, in MySQL's words": [mysql('VERIFY_IDENTITY'), mysql('verify-ca')],
    'TLS for Redis': [table(redis({ tls: true })), table(redis({ tls: false }))],
    'the removal of a stored sslMode: prefer': [table(pg()), table(pg({ sslMode: 'prefer' }))],
    'a new table that refers to a source': [ref({ database: 'other', where: 'live' }, { timeout: '1s' })],
    'a new table that refers to a source, with the strictest TLS': [ref({ sslMode: 'verify-full' })],
    'another source for such a table': [ref({}, { ref: 'other' }), ref()],
    'a move of server and Secret to a source': [ref(), table(pg())],
    "another table at a server that overrides the source's": [ref({ ...elsewhere, table: 't' }), ref(elsewhere)],
    "a source's limits": [source(pg({}, { maxConcurrentScans: 1, timeout: '1s' })), source(pg())],
    'stricter TLS for a source': [source(pg({ sslMode: 'verify-full' })), source(pg())],
  },
  db: {
    'a new table with the Secret': [table(pg())],
    'the Secret for a table that had none': [table(pg()), table(pg({}, noSecret))],
    'the Secret in place of another': [table(pg()), table(pg({}, { secretRef: { name: 'other' } }))],
    'another key of the Secret': [table(pg({}, { secretRef: { name: 'db', passwordKey: 'token' } })), table(pg())],
    'another kind at the same server': [table({ hologres: server, secretRef }), table(pg())],
    'weaker TLS': [table(pg({ sslMode: 'require' })), table(pg({ sslMode: 'verify-ca' }))],
    "weaker TLS, in MySQL's words": [mysql('DISABLED'), mysql(undefined)],
    'the removal of sslMode': [table(pg()), table(pg({ sslMode: 'require' }))],
    'the removal of tls': [table(redis({})), table(redis({ tls: true }))],
    "the table's own Secret at a source's server": [ref({}, { secretRef })],
    'another source for a table with its own Secret': [ref({}, { secretRef, ref: 'other' }), ref({}, { secretRef })],
    "the source's TLS in place of the table's": [ref({}, { secretRef }), ref({ sslMode: 'allow' }, { secretRef })],
    "a table's own server and Secret over a source's": [ref(elsewhere, { secretRef })],
    "the Secret in place of a source's other one": [source(pg()), source(pg({}, { secretRef: { name: 'other' } }))],
  },
  all: {
    'a new table with another Secret': [table(pg({}, { secretRef: { name: 'unrelated' } }))],
    "a new table that overrides its source's server": [ref(elsewhere)],
    "an edit that overrides the source's server": [ref(elsewhere), ref()],
    "an edit that may weaken the source's TLS": [ref({ sslMode: 'verify-ca' }), ref()],
    "an override of the source's server by a field that is new": [ref({ standby: 'x' }), ref()],
    "an override of the source's server by a kind that is new": [ref({}, { proxy: { url: 'x' } }), ref()],
    'a ref for a table with its own server': [ref(server), table(pg({}, noSecret))],
    'another source for a table that overrides the server': [ref(elsewhere, { ref: 'other' }), ref(elsewhere)],
    "the source's Secret in place of the table's, at the table's server": [
      ref(elsewhere),
      ref(elsewhere, { secretRef }),
    ],
    'a new source, to which stored tables may send their own Secrets': [source(pg())],
    'a new source with no Secret': [source(pg({}, noSecret))],
    "another server for a source's tables": [source(pg(elsewhere, noSecret)), source(pg({}, noSecret))],
    "another kind for a source's tables": [source({ mysql: {} }), source({ postgres: {} })],
    "weaker TLS for a source's tables": [source(pg({ sslMode: 'disable' })), source(pg())],
  },
};

for (const [right, cases] of Object.entries(CASES)) {
  const what = { none: 'no Secret', db: 'that Secret', all: 'every Secret' }[right];
  for (const [name, [object, before]] of Object.entries(cases)) {
    test(`${name} needs the right to ${what}`, async () => {
      assert.equal(await needed(await writing(object, before)), right);
    });
  }
}

test('an edit of any field of any kind needs the right to the Secret, unless it only chooses rows or limits', async () => {
  const samples = { sslMode: 'disable', format: 'json', timeout: '1s', znodeParent: '/x', tls: false };
  const sample = ({ type, properties, items }, name?) => {
    if (name in samples) return samples[name];
    if (properties) return Object.fromEntries(Object.entries(properties).map(([k, v]) => [k, sample(v, k)]));
    return items ? [sample(items)] : { string: 'x', integer: 1, boolean: true }[type];
  };
  // With a ref, the CRD takes any half of a source.
  const withFields = (fields) => table({ ref: 'shop', secretRef, ...fields });
  const free = [];
  const note = async (name, fields) => {
    if ((await needed(await writing(withFields(fields), withFields({})))) === 'none') free.push(name);
  };
  for (const [name, schema] of Object.entries(sourceSpec.properties)) {
    if (name === 'maxConcurrentScans') continue;
    if (!KIND_NAMES.includes(name)) await note(name, { [name]: sample(schema, name) });
    for (const [field, inner] of Object.entries(KIND_NAMES.includes(name) ? schema.properties : {})) {
      await note(`${name}.${field}`, { [name]: { [field]: sample(inner, field) } });
    }
  }
  const within = (kind, fields) => fields.split(' ').map((field) => `${kind}.${field}`);
  const expected = [
    ...['postgres', 'hologres', 'mysql'].flatMap((kind) => within(kind, 'database table where query')),
    ...within('oracle', 'table where query'),
    ...within('redis', 'db hashName keyPrefix format keySeparator'),
    ...within('hbase', 'table nullStringLiteral'),
    ...['maxRetries', 'maxConnections', 'timeout', 'timeZone'],
  ];
  assert.deepEqual(free.sort(), expected.sort());
});

test('a refusal names the user, the Secret and the fields', async () => {
  const refusal = async (object, before?) => (await writing(object, before))(users.none);
  const user = 'the user "system:serviceaccount:default:none" may not get';
  assert.equal(
    await refusal(table(pg(elsewhere)), table(pg())),
    `${user} the Secret "db", and so may not choose where or how it is sent: spec.source.{postgres.endpoint}`,
  );
  assert.match(await refusal(ref(elsewhere)), /DimensionSource "shop" is sent. Remove spec.source.{postgres.endpoint}/);
  assert.match(await refusal(source(pg(elsewhere)), source(pg())), /namespace "default".* spec.{postgres.endpoint}/);
});

test('a reload, a server-side apply and a deletion need no right, but an apply that moves the server does', async () => {
  const { metadata } = await store(table(pg({ sslMode: 'prefer' })));
  const path = pathOf(table({}), metadata.name);
  const patch = (body, type, query = '') => refusalOf(users.none.request('PATCH', path + query, body, type));
  const apply = (object) =>
    patch(
      { ...object, metadata: { name: metadata.name } },
      'application/apply-patch+yaml',
      '?fieldManager=sync&force=1',
    );
  const annotations = { 'dimtable.io/reload-requested-at': 'now' };
  assert.equal(await patch({ metadata: { annotations } }, 'application/merge-patch+json'), undefined);
  assert.equal(await apply(table(pg(), { cache: { policy: 'LRU' } })), undefined);
  assert.match(await apply(table(pg(elsewhere))), /may not get the Secret "db"/);
  await users.none.request('DELETE', path);
  assert.match(await apply(table(pg())), /may not get the Secret "db"/);
});

test('the specs in a status are written only by the operator, or with the right to every Secret', async () => {
  const status = { activeSpec: table(pg(elsewhere)).spec };
  const path = `${pathOf(table({}), (await store(table(pg()))).metadata.name)}/status?dryRun=All`;
  const write = (api) => refusalOf(api.request('PATCH', path, { status }, 'application/merge-patch+json'));
  assert.equal(await needed(write), 'all');
  assert.equal(await write(operator), undefined);
  const made = await users.none.request('POST', pathOf(ref()), { ...ref(), metadata: { name: 'made' }, status });
  assert.equal(made.status.activeSpec, undefined);
});

test('the operator may make and delete keepers, and no other workload', () => checkKeeperPolicy(cluster, chart));
