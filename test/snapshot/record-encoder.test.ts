import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { Bytes, SLACK } from '../../src/base/bytes.ts';
import { RecordEncoder } from '../../src/snapshot/record-encoder.ts';
import { RecordLayout } from '../../src/snapshot/record-layout.ts';
import { tableOf } from '../sources/tables.ts';

const postgres = { endpoint: '127.0.0.1:1', database: 'shop', table: 'products' };

// The bytes on either side of those that need an escape.
const plain = fc.string({ unit: fc.constantFrom(...' !#[]\x7fé😀a'), maxLength: 5 });
// One to a row, since the first makes the encoder give up on words.
const awkward = fc.oneof(
  plain,
  fc.tuple(plain, fc.constantFrom(...'"\\\n\x1f\0'), plain).map((parts) => parts.join('')),
  fc.integer({ min: 120, max: 132 }).map((length) => 'x'.repeat(length)),
);
const cellOf = (type: string, values: fc.Arbitrary<unknown>) => fc.tuple(fc.constant(type), fc.option(values));
const cell = fc.oneof(
  cellOf('STRING', plain),
  cellOf('INT', fc.integer()),
  cellOf('BOOLEAN', fc.boolean()),
  cellOf('DOUBLE', fc.constantFrom(1.5, -0.1234567890123, 'NaN', '-Infinity')),
  cellOf(
    'DECIMAL(38,0)',
    fc.integer({ min: 1, max: 38 }).map((digits) => '7'.repeat(digits)),
  ),
);

/** Columns lie in reverse, so that without a tail the key ends the buffer, and cannot be copied by words. */
function encode(table, values: unknown[], tail: Buffer): Bytes {
  const texts = values.map((value) => Buffer.from(String(value ?? '')));
  const ends = Int32Array.from(texts, (_, i) => Buffer.concat(texts.slice(i)).length);
  const starts = ends.map((end, i) => (values[i] === null ? -1 : end - texts[i].length));
  const record = new Bytes(16);
  assert.ok(new RecordEncoder(table).fields(Buffer.concat([...texts.toReversed(), tail]), starts, ends, record));
  return record;
}

test('a row of any width has one record, by words or by bytes, and its JSON is that of JSON.stringify', () => {
  const property = fc.property(fc.array(cell, { maxLength: 40, size: 'max' }), awkward, fc.nat(), (usual, text, at) => {
    const drawn = [['STRING', 'key'], ...usual].toSpliced(at % (usual.length + 2), 0, ['STRING', text]);
    const cells = drawn.map(([type, value], i) => ({ name: `c${'é'.repeat(i)}`, type, value }));
    const table = tableOf({ postgres }, Object.fromEntries(cells.map(({ name, type }) => [name, type])));
    const values = cells.map(({ value }) => value);
    const byWords = encode(table, values, Buffer.alloc(SLACK, '"'));
    const byBytes = encode(table, values, Buffer.alloc(0));
    assert.deepEqual(byWords.bytes.subarray(0, byWords.length), byBytes.bytes.subarray(0, byBytes.length));

    const layout = new RecordLayout(table);
    const out = new Bytes(16);
    out.reserve(layout.jsonLength(byWords.view, 0));
    const end = layout.writeJson(byWords.view, 0, out.view, 0);
    const row = Object.fromEntries(cells.map(({ name, value }) => [name, value]));
    assert.equal(out.bytes.toString('utf8', 0, end), JSON.stringify(row));
    assert.equal(end, layout.jsonLength(byWords.view, 0));
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});
