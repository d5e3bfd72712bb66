// A frame is JSON with a checksum. A manifest is one, and so are a rows file's directory and the start of a copy:
//
//   "DIMTABLE", u32 format, u32 length of the JSON, u32 CRC-32 of the JSON, the JSON
import { crc32 } from 'node:zlib';
import { MiB } from '../base/units.ts';

const MAGIC = 'DIMTABLE';
const FORMAT = 2;
const MAX_JSON_BYTES = 4 * MiB;
export const FRAME_START: number = MAGIC.length + 12;

export function encodeFrame(value: unknown): Buffer {
  const text = Buffer.from(JSON.stringify(value));
  return Buffer.concat([Buffer.from(MAGIC), u32(FORMAT), u32(text.length), u32(crc32(text)), text]);
}

/** The whole length of a frame, from its first FRAME_START bytes. */
export function frameLength(start: Buffer, format: number = FORMAT): number {
  if (start.length < FRAME_START) throw new Error('it is cut short');
  if (start.toString('latin1', 0, MAGIC.length) !== MAGIC) throw new Error("it is damaged, or not dimtable's");
  const [found, length] = [start.readUInt32LE(MAGIC.length), start.readUInt32LE(MAGIC.length + 4)];
  if (found !== format) throw new Error(`it has the format ${found}, and this sidecar reads ${format}`);
  if (length > MAX_JSON_BYTES) throw new Error('it is damaged: its JSON is too long');
  return FRAME_START + length;
}

export function decodeFrame(frame: Buffer, format: number = FORMAT): unknown {
  const text = frame.subarray(FRAME_START);
  if (frameLength(frame, format) !== frame.length || crc32(text) !== frame.readUInt32LE(MAGIC.length + 8)) {
    throw new Error('it is damaged: the checksum of its JSON is wrong');
  }
  return JSON.parse(text.toString());
}

export function u32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(value);
  return bytes;
}
