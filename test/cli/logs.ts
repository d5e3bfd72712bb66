// `init` and `check`, as a user runs them to get a table that follows a log.
import assert from 'node:assert/strict';
import { parseAllDocuments } from 'yaml';
import { runDimtable } from '../support/dimtable.ts';
import { startServe } from '../support/serve.ts';

export async function init(scheme: string, server, ...args: string[]) {
  const url = `${scheme}://${server.username}:${server.password}@${server.endpoint}/${server.database}`;
  const { code, stdout, stderr } = await runDimtable(['init', url, ...args]);
  assert.equal(code, 0, stderr);
  const sql = [...stderr.matchAll(/Run: (.*)/g)].map(([, line]) => line.replace('<user>', server.username));
  return { yaml: stdout, stderr, sql, spec: parseAllDocuments(stdout).at(-1).toJS().spec };
}

export async function check(input: string): Promise<string> {
  const { code, stdout, stderr } = await runDimtable(['check', '-f', '-'], { input });
  assert.equal(code, 0, stderr);
  return stdout;
}

/** Serves the manifests as they are, and looks rows up right after their commits. */
export async function findsNewRows(t, server, yaml: string, table: string): Promise<void> {
  const serve = await startServe(yaml);
  t.after(() => serve.stop());
  for (let id = 100; id < 110; id++) {
    await server.query(`INSERT INTO ${table} VALUES (${id})`);
    assert.deepEqual(await serve.lookup(table, [id]), [[{ id }]]);
  }
  await serve.stop();
}
