import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MiB } from '../../src/base/units.ts';
import { Meter } from '../../src/cli/check/meter.ts';
import { checkSurvey, smallVolume } from '../../src/cli/check/verdict.ts';
import { checkLines } from '../../src/cli/show/check.ts';
import { parseTable } from '../../src/table/table.ts';
import { specWith } from '../roll/fleet.ts';

const tableWith = (cache, more) => parseTable('products', specWith({ cache: { policy: 'ALL', ...cache }, ...more }));
const surveyOf = (mebibytes) => ({ rows: 9, nullKeys: 0, bytes: mebibytes * MiB, whole: true, badColumns: [] });
const DISK = { storage: 'Disk', maxDisk: '1Gi' };

function shown(cache, mebibytes) {
  const finding = { table: tableWith(cache), connected: true, samples: [], misses: [], warnings: [] };
  return JSON.stringify(checkLines({ ...finding, survey: surveyOf(mebibytes) }));
}

test('a table with a maxDisk is judged by that, and one in memory is told of Disk', () => {
  for (const cache of [DISK, { partitioned: true, maxDisk: '1Gi' }]) {
    checkSurvey(tableWith(cache), surveyOf(1024));
    const message = /does not fit in cache.maxDisk \(1Gi\). Set it to 2.5Gi/;
    assert.throws(() => checkSurvey(tableWith(cache), surveyOf(2048)), { reason: 'OutOfDisk', message });
  }
  assert.throws(
    () => checkSurvey(tableWith(), surveyOf(400)),
    /Set it to 500Mi, or set storage: Disk with that maxDisk/,
  );
});

test('check proposes Disk for a large table, and a maxDisk for a partitioned one', () => {
  for (const cache of [{ maxMemory: '1Gi' }, { policy: 'LRU' }]) {
    assert.match(shown(cache, 400), /with storage: Disk and maxDisk: 500Mi/);
    assert.doesNotMatch(shown(cache, 200), /Disk/);
  }
  assert.match(shown({ partitioned: true }, 40), /With maxDisk: 50Mi, a keeper scans it once/);
  assert.match(shown(DISK, 400), /cache.maxDisk is 1Gi, for which each pod asks for 3.8Gi.*for the kernel's cache/);
});

test("check warns of a keeper's volume that a reload at maxDisk would fill", () => {
  const warningFor = (volumeSize) => String(smallVolume(tableWith(DISK, { keeper: { volumeSize } })));
  assert.match(warningFor('2Gi'), /keeper.volumeSize is 2Gi, but .* may take 3.8Gi/);
  assert.equal(warningFor('4Gi'), '');
});

test('wide rows are measured a few megabytes at a time', () => {
  const meter = new Meter(tableWith(DISK), 0, () => {});
  const text = 'x'.repeat(MiB);
  for (let id = 1; id <= 50; id++) {
    meter.add([String(id), text]);
    assert.ok(id - meter.found.rows <= 17, `${id - meter.found.rows} rows are held`);
  }
  meter.endSlice();
  assert.deepEqual([meter.found.rows, Math.floor(meter.found.bytes / MiB)], [50, 50]);
});
