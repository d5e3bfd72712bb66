import assert from 'node:assert/strict';
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { parse } from 'yaml';
import * as ddl from '../../src/ddl/names.ts';
import { readOverrides } from '../../src/operator/inject/annotations.ts';
import { inject } from '../../src/operator/inject/inject.ts';
import { Metrics } from '../../src/operator/metrics.ts';
import { INJECT_LABEL, INJECTED_LABEL, MANAGED_KEEPER_LABEL } from '../../src/operator/sidecar-of.ts';
import { METRICS } from '../../src/sidecar/metrics.ts';
import { TABLE_ANNOTATIONS } from '../../src/table/schema.ts';
import { tableObject } from '../operator/fixtures.ts';
import { runDimtable } from '../support/dimtable.ts';
import { root } from '../support/folders.ts';
import { releases } from './releases.ts';

const read = (path) => readFileSync(join(root, path), 'utf8');
const found = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]);

function leaves(schema, path = '') {
  if (schema.items?.properties) return leaves(schema.items, `${path}[]`);
  if (Object.keys(schema.properties ?? {}).length === 0) return [path.slice(1)];
  return Object.entries(schema.properties).flatMap(([name, field]) => leaves(field, `${path}.${name}`));
}

function podAnnotations() {
  const asked = [];
  readOverrides(new Proxy({}, { get: (_, name) => void asked.push(name) }));
  return asked;
}

function jobVariables() {
  const pod = { metadata: { annotations: { 'dimtable.io/tables': 't' } }, spec: { containers: [{ name: 'job' }] } };
  const { patch } = inject(pod, [tableObject('t')], { pullSecrets: [], baseMemory: 1, cpuRequest: 1 }, 0);
  return patch.find(({ path }) => path === '/spec/containers/0/env').value.map(({ name, value }) => `${name}=${value}`);
}

async function flags() {
  const help = async (...command) => (await runDimtable([...command, '--help'])).stdout;
  const names = [];
  for (const command of found(await help(), /^ {2}(?!help)([a-z]+) /gm)) {
    const options = found(await help(command), /^ {2}((?:-\w, )?--[-\w]+)/gm).flatMap((each) => each.split(', '));
    names.push(command, ...options.filter((flag) => !/^-(h|-help)$/.test(flag)).map((flag) => `${command} ${flag}`));
  }
  return names;
}

// Each kind of name, taken from the product itself. stored.test.ts replays the routes and the Redis commands.
const KINDS = {
  // The tracks are the operator's own record.
  field: () =>
    leaves(parse(read('crds/dimensiontables.yaml')).spec.versions[0].schema.openAPIV3Schema).filter(
      (name) => !name.startsWith('status.tracks'),
    ),
  label: () => [INJECT_LABEL, INJECTED_LABEL, MANAGED_KEEPER_LABEL],
  annotation: () => [...TABLE_ANNOTATIONS, ddl.SQL_NAME, ddl.PRIMARY_KEY, ...podAnnotations()],
  variable: jobVariables,
  value: () => leaves(JSON.parse(read('charts/dimtable/values.schema.json'))),
  route: () =>
    releases.flatMap(({ exchanges }) =>
      exchanges.http.map(({ request: [method, path] }) => {
        return `${method} ${path
          .replace(/\?.*/, '')
          .replace(/(?<=tables\/)\w+/, 'NAME')
          .replace(/\d+$/, 'I')}`;
      }),
    ),
  redis: () => releases.flatMap(({ exchanges }) => exchanges.redis.map(({ command }) => command[0])),
  command: flags,
  metric: () =>
    [...METRICS, ...new Metrics().registry.getMetricsAsArray().filter(({ name }) => name.startsWith('dimtable_'))].map(
      ({ name, labelNames }) => `${name}{${labelNames}}`,
    ),
  'flink-option': () =>
    globSync('clients/flink/src/**/*.java', { cwd: root }).flatMap((file) =>
      found(read(file), /ConfigOptions\.key\("(.+?)"/g),
    ),
};

const listing = read('test/compatibility/public-names.txt').split('\n');

for (const [kind, namesNow] of Object.entries(KINDS)) {
  test(`every listed ${kind} still exists, and every ${kind} is listed`, async () => {
    const now = new Set((await namesNow()).map((name) => `${kind} ${name}`));
    const listed = new Set(listing.filter((line) => line.startsWith(`${kind} `)));
    assert.ok(now.size > 0);
    assert.equal(
      [...listed.difference(now)].join('\n'),
      '',
      'programs that were written against these names would break',
    );
    const added = [...now.difference(listed)];
    assert.ok(added.length === 0, `add these to public-names.txt, where they stay for good:\n${added.join('\n')}\n`);
  });
}
