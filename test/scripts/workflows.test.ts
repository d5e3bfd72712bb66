// What actionlint cannot see in the workflows.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { parse } from 'yaml';
import manifest from '../../package.json' with { type: 'json' };
import { root, tempFolder } from '../support/folders.ts';
import { output } from '../support/processes.ts';

const jobsOf = (name) => parse(readFileSync(join(root, `.github/workflows/${name}.yaml`), 'utf8')).jobs;
const { steps } = jobsOf('release').publish;

test('no step runs in a login shell, which on Debian drops what an earlier step put on PATH', () => {
  const all = ['test', 'release'].flatMap((name) => Object.values(jobsOf(name)).flatMap((job) => job.steps ?? []));
  assert.deepEqual(
    all.filter(({ shell = '' }) => / -(\w*l|-login)/.test(shell)),
    [],
  );
});

test('a release is published only after make test and make test-real, which both have the whole history', () => {
  const release = jobsOf('release');
  const needed = release.publish.needs.map((name) => release[name]);
  const jobs = needed.flatMap((job) => (job.uses?.endsWith('/test.yaml') ? Object.values(jobsOf('test')) : job));
  assert.deepEqual(
    jobs.map(({ steps }) => [steps[0].with['fetch-depth'], steps.findLast(({ run }) => run).run]),
    [
      [0, '.ci/run'],
      [0, 'make test-real'],
    ],
  );
});

test("each platform of the image but the runner's is emulated before the image is built", () => {
  const [qemu, build] = ['setup-qemu', 'build-push'].map((name) => steps.findIndex(({ uses }) => uses?.includes(name)));
  const foreign = steps[build].with.platforms.split(',').filter((platform) => platform !== 'linux/amd64');
  assert.ok(qemu >= 0 && qemu < build);
  assert.deepEqual(
    steps[qemu].with.platforms.split(',').map((name) => `linux/${name}`),
    foreign,
  );
});

test('a release needs the tag of its version and a registry, whose name it puts in lower case', async () => {
  const { run } = steps.find(({ name }) => name?.startsWith('Check the tag'));
  const GITHUB_ENV = join(tempFolder('workflow'), 'env');
  const check = (GITHUB_REF_NAME, REGISTRY) =>
    output('bash', ['-ec', run], { cwd: root, env: { GITHUB_ENV, GITHUB_REF_NAME, REGISTRY } });
  const tag = `v${manifest.version}`;
  await check(tag, 'registry.example.com/Shop/');
  assert.equal(
    readFileSync(GITHUB_ENV, 'utf8'),
    `VERSION=${manifest.version}\nREGISTRY=registry.example.com/shop\nREGISTRY_HOST=registry.example.com\n`,
  );
  await assert.rejects(check('v0.0.0', 'registry.example.com/shop'), /but package.json says/);
  await assert.rejects(check(tag, ''), /Set the repository variable REGISTRY/);
});
