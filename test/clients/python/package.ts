import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after } from 'node:test';
import { root, tempFolder } from '../../support/folders.ts';
import { startPostgres } from '../../support/postgres.ts';
import { output, run } from '../../support/processes.ts';
import { pythonWith } from '../../support/python.ts';
import { startServe } from '../../support/serve.ts';
import { CASES, failureTables, SESSION_ZONE } from '../failures.ts';
import { manifests, SQL } from '../flink/tables.ts';
import { startFront } from '../front.ts';
import { heardTables, LOGICAL, startLateFront } from '../late-rows.ts';

export const PACKAGE = join(root, 'clients/python');
const HERE = import.meta.dirname;

/** Builds the package's wheel and installs it as a user would, and starts a sidecar for it. */
export async function installPackage(requirements: string[]) {
  const pins = requirements.map((name) => join(HERE, name));
  const [python, pg] = await Promise.all([pythonWith(pins), startPostgres(LOGICAL)]);
  after(() => pg.stop());
  await pg.query(SQL);
  const sidecar = await startServe([...manifests(pg), ...(await failureTables(pg)), ...(await heardTables(pg))]);
  after(() => sidecar.stop());

  const [wheels, site] = [tempFolder('wheels'), tempFolder('site')];
  await output(python, ['-m', 'pip', 'wheel', '--quiet', '--no-build-isolation', '--no-deps', '-w', wheels, PACKAGE]);
  await output(python, ['-m', 'pip', 'install', '--quiet', '--no-index', '-f', wheels, '--target', site, 'dimtable']);
  const env = {
    PYTHONPATH: `${site}:${HERE}`,
    PYTHONPYCACHEPREFIX: join(python, '../../cache'),
    DIMTABLE_URL: (await startFront(sidecar.ports.http)).url,
    LATE_URL: await startLateFront(pg, sidecar.url),
    FAILURES: JSON.stringify({ cases: CASES, zone: SESSION_ZONE }, (_, value) =>
      value instanceof RegExp ? { cause: value.source } : value,
    ),
  };

  async function unittests(module: string, more = {}): Promise<void> {
    const options = { cwd: tempFolder('python'), env: { ...env, ...more } };
    const { code, stderr } = await run(python, ['-m', 'unittest', module], options);
    assert.equal(code, 0, stderr);
    assert.match(stderr, /Ran [1-9]\d* tests.*\n\nOK\n/);
  }

  return { python, pg, wheels, site, env, unittests };
}
