import assert from 'node:assert/strict';
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { parse } from 'yaml';
import manifest from '../../../package.json' with { type: 'json' };
import { namedTables, readOverrides } from '../../../src/operator/inject/annotations.ts';
import { INJECT_LABEL } from '../../../src/operator/sidecar-of.ts';
import { root } from '../../support/folders.ts';
import { EXAMPLE } from './job.ts';

const unindented = (text: string) => text.replace(/^ +/gm, '');

test("each piece of code on the DataStream page is in the example's files", () => {
  const files = globSync(['src/**/*.java', '*.xml', '*.yaml'].map((pattern) => join(EXAMPLE, pattern)));
  const example = unindented(files.map((file) => readFileSync(file, 'utf8')).join(''));
  const page = readFileSync(join(root, 'docs/datastream.md'), 'utf8');
  const blocks = [...page.matchAll(/^```(?:java|xml|yaml)\n(.*?)^```/gms)];
  assert.ok(blocks.length >= 4);
  for (const [, code] of blocks) assert.ok(example.includes(unindented(code)), code);
});

test("the example is built against this release's library, and not one that Maven has kept", () => {
  const [, version] = /dimtable-client<\/artifactId>\s*<version>(.*)</.exec(
    readFileSync(join(EXAMPLE, 'pom.xml'), 'utf8'),
  );
  assert.equal(version, manifest.version);
});

test("the example's pods ask for its table and for the connector, and may map snapshots", () => {
  const { labels, annotations } = parse(readFileSync(join(EXAMPLE, 'flink-deployment.yaml'), 'utf8')).spec.podTemplate
    .metadata;
  const { connector, mapSnapshots } = readOverrides(annotations);
  assert.deepEqual(
    [labels[INJECT_LABEL], namedTables(annotations), connector, mapSnapshots],
    ['true', ['products'], 'flink-2', true],
  );
});
