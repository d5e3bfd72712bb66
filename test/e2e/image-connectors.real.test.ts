import assert from 'node:assert/strict';
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { CONNECTORS } from '../../src/protocol/container.ts';
import { followDockerfile } from '../node/image.ts';
import { tempFolder } from '../support/folders.ts';
import { output } from '../support/processes.ts';

const { folder: image, config } = await followDockerfile();

/** A class of each jar, and the Java that its engine may run on. */
const EXPECTED = {
  'flink-2': ['io/dimtable/flink/', 11],
  'flink-1.20': ['io/dimtable/flink/', 8],
  spark: ['io/dimtable/spark/', 8],
};

for (const name of CONNECTORS) {
  test(`the image gives the jar of ${name} to any user, and again over its own copy`, async () => {
    const cwd = tempFolder('volume');
    const copy = [process.execPath, join(image, config.Entrypoint[1]), 'connector', name, 'copy.jar'];
    await output('sh', ['-c', 'umask 077 && "$@" && "$@"', 'sh', ...copy], { cwd });
    assert.equal(statSync(join(cwd, 'copy.jar')).mode & 0o777, 0o644);

    const [folder, java] = EXPECTED[name];
    const entries = (await output('jar', ['--list', '--file=copy.jar'], { cwd })).split('\n');
    assert.ok(entries.includes('io/dimtable/client/Table.class'));
    const own = entries.find((entry) => entry.startsWith(folder) && entry.endsWith('.class'));
    await output('jar', ['--extract', '--file=copy.jar', own], { cwd });
    assert.equal(readFileSync(join(cwd, own)).readUInt16BE(6) - 44, java);
  });
}
