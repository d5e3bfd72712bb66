// Splits what a server sends into events, checks their checksums, and opens MySQL's compressed transactions.
import { pipeline } from 'node:stream/promises';
import zlib from 'node:zlib';
import { Problem } from '../../../base/problem.ts';
import { MiB } from '../../../base/units.ts';
import { FeedLost } from '../../feed.ts';
import { ByteStream, Cursor, damaged } from './bytes.ts';

/** Of a larger event, only the head is kept. */
const MAX_EVENT = 8 * MiB;
export const FORMAT_DESCRIPTION = 15;
export const HEARTBEATS = [27, 41];
export const COMPRESSED_TRANSACTION = 40;
export const LACKS_ZSTD = `Node ${process.versions.node} has no zstd, which a compressed transaction needs. Use Node 22.15 or later`;

const HEADER = 19;
const CHECKSUM = 4;
const CRC32 = 1;
/** A packet of this length is continued by the next. */
const FULL_PACKET = 0xffffff;
/** Enough to tell which table an event is of. */
const HEAD = 1024;
/** A transaction up to this size is decompressed in one call, which spares it a stream and a thread. */
const SMALL_TRANSACTION = MiB / 4;
/** zstd's window, as a power of two. Compression levels up to 20 stay within it. */
const MAX_WINDOW_LOG = 25;

export interface LogEvent {
  type: number;
  flags: number;
  /** In seconds. */
  time: number;
  /** The low 32 bits of the offset at which it ends in its file, or 0 if it does not say. */
  end: number;
  /** Without the header and the checksum. */
  body: Buffer;
  /** The event passes MAX_EVENT, and `body` is only its head. */
  isCut: boolean;
}

export interface EventSink {
  event(event: LogEvent): void;
  /** An event of a compressed transaction. No checksum covers it until `event` is called for that transaction. */
  inner(event: LogEvent): void;
}

/** The server has ended the stream. Its message is left out, since it may quote the log. */
export class DumpEnded extends Error {
  readonly number?: number;

  constructor(number?: number) {
    super(`the server ended the binlog's stream${number === undefined ? '' : ` with error ${number}`}`);
    this.number = number;
  }
}

export function hasZstd(): boolean {
  return 'createZstdDecompress' in zlib;
}

/**
 * Reads the replies to a dump command. It ends only by throwing: DumpEnded, FeedLost, or what `chunks` throws. It has no
 * more use for a chunk once it asks for the next, and a sink must copy what it keeps of an event.
 */
export async function readEvents(chunks: AsyncIterable<Buffer>, sink: EventSink): Promise<never> {
  const wire = new ByteStream(chunks);
  // Until a file's first event says otherwise, the server sends the checksums that the session asked for.
  let trailer = CHECKSUM;
  for (;;) {
    const length = await packetLength(wire);
    const first = await wire.read(Math.min(length, 1 + HEADER));
    if (first[0] === 0xff && length >= 3) throw new DumpEnded(first.readUInt16LE(1));
    if (first[0] === 0xfe) throw new DumpEnded();
    if (first[0] !== 0 || length <= HEADER) throw damaged();
    const header = Buffer.from(first.subarray(1));
    const size = header.readUInt32LE(9);
    if (length !== Math.min(1 + size, FULL_PACKET) || size < HEADER + trailer) throw damaged();

    if (size > MAX_EVENT || header[4] === COMPRESSED_TRANSACTION) {
      sink.event(await readInPieces(new ByteStream(restOfMessage(wire, length)), header, trailer, sink));
      continue;
    }
    const rest = await wire.read(size - HEADER);
    if (header[4] === FORMAT_DESCRIPTION) trailer = checksumSizeOf(rest);
    const body = rest.subarray(0, rest.length - trailer);
    verify(zlib.crc32(body, zlib.crc32(header)), rest.subarray(body.length));
    sink.event(eventOf(header, body, false));
  }
}

async function packetLength(wire: ByteStream): Promise<number> {
  return (await wire.read(4)).readUIntLE(0, 3);
}

async function* restOfMessage(wire: ByteStream, firstLength: number): AsyncGenerator<Buffer> {
  yield* wire.pieces(firstLength - 1 - HEADER);
  for (let length = firstLength; length === FULL_PACKET; ) {
    length = await packetLength(wire);
    yield* wire.pieces(length);
  }
}

function checksumSizeOf(description: Buffer): number {
  const algorithm = description.at(-1 - CHECKSUM);
  if (algorithm !== 0 && algorithm !== CRC32) throw damaged();
  return algorithm === CRC32 ? CHECKSUM : 0;
}

function verify(sum: number, trailer: Buffer): void {
  if (trailer.length > 0 && trailer.readUInt32LE() !== sum) throw damaged('fails its checksum');
}

function eventOf(header: Buffer, body: Buffer, isCut: boolean): LogEvent {
  const [time, end] = [header.readUInt32LE(0), header.readUInt32LE(13)];
  return { type: header[4] as number, flags: header.readUInt16LE(17), time, end, body, isCut };
}

/** For an event of any size, in bounded memory. */
async function readInPieces(message: ByteStream, header: Buffer, trailer: number, sink: EventSink): Promise<LogEvent> {
  const size = header.readUInt32LE(9) - HEADER - trailer;
  const head = Buffer.from(await message.read(Math.min(size, HEAD)));
  const isCompressed = header[4] === COMPRESSED_TRANSACTION;
  let sum = zlib.crc32(head, zlib.crc32(header));
  async function* after(start: number): AsyncGenerator<Buffer> {
    yield head.subarray(start);
    for await (const piece of message.pieces(size - head.length)) {
      sum = zlib.crc32(piece, sum);
      // zstd reads a piece later, in another thread.
      yield isCompressed ? Buffer.from(piece) : piece;
    }
  }
  if (isCompressed) await readTransaction(head, after, sink);
  else for await (const _ of after(0));
  verify(sum, await message.read(trailer));
  if (!(await message.isAtEnd())) throw damaged();
  return eventOf(header, head, size > head.length);
}

/** The event begins with fields, each a type, a length and a value. Type 0 ends them. */
async function readTransaction(head: Buffer, after: (start: number) => AsyncIterable<Buffer>, sink: EventSink) {
  const cursor = new Cursor(head);
  const fields = new Map<number, Buffer>();
  for (let type = cursor.packed(); type !== 0; type = cursor.packed()) fields.set(type, cursor.take(cursor.packed()));
  const field = (type: number): number => new Cursor(fields.get(type) ?? Buffer.alloc(0)).packed();
  const [compressedSize, isZstd] = [field(1), field(2) === 0];
  const payload = after(cursor.at);
  if (!isZstd) return readInner(new ByteStream(payload), compressedSize, sink);
  if (!hasZstd()) throw new FeedLost(LACKS_ZSTD);

  const size = field(3);
  try {
    if (Math.max(size, compressedSize) <= SMALL_TRANSACTION) {
      const compressed = new ByteStream(payload);
      const whole = zlib.zstdDecompressSync(await compressed.read(compressedSize), { maxOutputLength: size });
      return await readInner(new ByteStream([whole]), size, sink);
    }
    // The window takes no more memory than the transaction has bytes.
    const params = size > 2 ** MAX_WINDOW_LOG ? { [zlib.constants.ZSTD_d_windowLogMax]: MAX_WINDOW_LOG } : {};
    const zstd = zlib.createZstdDecompress({ params, chunkSize: 2 ** 16 });
    await pipeline(payload, zstd, (events) => readInner(new ByteStream(events), size, sink));
  } catch (error) {
    const { code = '' } = error as { code?: string };
    if (code !== 'ZSTD_error_frameParameter_windowTooLarge') throw error instanceof Problem ? error : damaged();
    throw new FeedLost('a large transaction was compressed at a level above 20, and takes too much memory to read');
  }
}

async function readInner(events: ByteStream, total: number, sink: EventSink): Promise<void> {
  for (let left = total; left > 0; ) {
    const header = await events.read(HEADER);
    const size = header.readUInt32LE(9);
    if (size < HEADER || size > left) throw damaged();
    const isCut = size > MAX_EVENT;
    sink.inner(eventOf(header, await events.read(isCut ? HEAD : size - HEADER), isCut));
    if (isCut) await events.skip(size - HEADER - HEAD);
    left -= size;
  }
  if (!(await events.isAtEnd())) throw damaged();
}

/** MariaDB's compressed part of an event: a byte that says how long the size is, the size, and zlib's format. */
export function inflate(cursor: Cursor): Buffer | undefined {
  const size = cursor.take(cursor.uint(1) & 7).reduce((sum, byte) => sum * 256 + byte, 0);
  if (size > MAX_EVENT) return undefined;
  try {
    return zlib.inflateSync(cursor.take(cursor.left), { maxOutputLength: size });
  } catch {
    throw damaged();
  }
}
