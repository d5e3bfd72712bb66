import type { Bytes } from '../../base/bytes.ts';
import { type Problem, printable } from '../../base/problem.ts';
import type { Batch } from '../../cache/batch.ts';
import type { RecordLayout } from '../../snapshot/record-layout.ts';

export type RespVersion = 2 | 3;

export const OK = '+OK\r\n';
/** The most that RESP adds to a row. */
export const FRAMING: number = '$67108864\r\n\r\n'.length;

const CRLF = 0x0a0d;
const NILS = { 2: Buffer.from(nil(2)), 3: Buffer.from(nil(3)) };
const SHORT_HEADS = BigInt64Array.from({ length: 1000 }, (_, length) =>
  Buffer.from(`$${length}\r\n`.padEnd(8)).readBigInt64LE(),
);

export function nil(version: RespVersion): string {
  return version === 2 ? '$-1\r\n' : '_\r\n';
}

export function bulk(text: string): string {
  return `$${Buffer.byteLength(text)}\r\n${text}\r\n`;
}

export function mapHead(version: RespVersion, pairs: number): string {
  return version === 2 ? `*${2 * pairs}\r\n` : `%${pairs}\r\n`;
}

export function error(text: string): string {
  return `-${printable(text)}\r\n`;
}

/** After ERR comes the same word as in HTTP problems, conditions and Events. */
export function problemReply({ reason, message }: Problem): string {
  return error(reason === 'BadRequest' ? `ERR ${message}` : `ERR ${reason}: ${message}`);
}

/** The fast path: a row or a nil for each key of a simple batch, straight from the cache's memory. */
export function writeFound(layout: RecordLayout, batch: Batch, version: RespVersion, out: Bytes): void {
  const { rows, chunks, chunk, at, jsonLengths, count } = batch;
  out.reserve(batch.jsonLength + count * FRAMING);
  const { view, bytes } = out;
  let to = out.length;
  for (let i = 0; i < count; i++) {
    if (rows[i] === 1) {
      to = putRow(layout, chunks[chunk[i] as number] as DataView, at[i] as number, jsonLengths[i] as number, view, to);
    } else for (const byte of NILS[version]) bytes[to++] = byte;
  }
  out.length = to;
}

export function writeRow(layout: RecordLayout, records: DataView, record: number, out: Bytes): void {
  const length = layout.jsonLength(records, record);
  out.reserve(length + FRAMING);
  out.length = putRow(layout, records, record, length, out.view, out.length);
}

function putRow(
  layout: RecordLayout,
  records: DataView,
  at: number,
  length: number,
  out: DataView,
  to: number,
): number {
  const end = layout.writeJson(records, at, out, putHead(out, to, length));
  out.setUint16(end, CRLF, true);
  return end + 2;
}

/** The line before a bulk string. */
function putHead(out: DataView, start: number, length: number): number {
  if (length < SHORT_HEADS.length) {
    out.setBigInt64(start, SHORT_HEADS[length] as bigint, true);
    return start + (length < 10 ? 4 : length < 100 ? 5 : 6);
  }
  const head = `$${length}\r\n`;
  for (let i = 0; i < head.length; i++) out.setUint8(start + i, head.charCodeAt(i));
  return start + head.length;
}
