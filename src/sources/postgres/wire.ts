import { zeroBytes } from '../../base/bytes.ts';
import { viewOf } from '../../base/memory.ts';
import { Problem } from '../../base/problem.ts';
import { MAX_VALUE } from '../../value/row.ts';
import type { WireRow } from '../../value/scan-sink.ts';

const HEADER = 5;
const USUAL_ROOM = 16 * 1024;
const COPY_DATA = 0x64;
const DATA_ROW = 0x44;
const TAB = 0x09;
const BACKSLASH = 0x5c;
const NULL_MARK = 0x4e;

/** What each byte stands for after a backslash, in COPY's text format. The server sends no octal or hex escapes. */
const UNESCAPED = Uint8Array.from({ length: 256 }, (_, byte) => {
  const control = 'btnvfr'.indexOf(String.fromCharCode(byte));
  return control < 0 ? byte : 8 + control;
});

export interface RowHandlers {
  row(row: WireRow): void;
  /** A larger message than any before is about to be buffered. */
  expect?(size: number): void;
  /** No more than `bytes` of a DataRow are buffered, and no value above MAX_VALUE: `error` gets that one's column. */
  limit?: { bytes: number; error(column?: number): Error };
}

const NO_ROWS: RowHandlers = {
  row() {
    throw damaged();
  },
};

/** Splits a server's bytes into messages, and its rows into columns, where they lie. */
export class WireReader implements WireRow {
  bytes: Buffer = Buffer.alloc(0);
  starts = new Int32Array(0);
  ends = new Int32Array(0);
  decoders: WireRow['decoders'] = [];
  readonly #other: (message: Buffer) => void;
  #view: DataView = viewOf(this.bytes);
  #handlers = NO_ROWS;
  /** The start of a message whose end has not come. */
  #partial = Buffer.alloc(USUAL_ROOM);
  #have = 0;

  /** `other` is given each message that is not a row, whole. */
  constructor(other: (message: Buffer) => void) {
    this.#other = other;
  }

  /** Says what the next rows hold, and who takes them. */
  begin(decoders: WireRow['decoders'], handlers: RowHandlers): void {
    this.decoders = decoders;
    this.#handlers = handlers;
    if (this.starts.length === decoders.length) return;
    this.starts = new Int32Array(decoders.length);
    this.ends = new Int32Array(decoders.length);
  }

  /** Lets go of what a statement's rows needed. */
  end(): void {
    this.#handlers = NO_ROWS;
    if (this.#have > 0 || this.#partial.length <= USUAL_ROOM) return;
    this.#partial = Buffer.alloc(USUAL_ROOM);
    this.#point(this.#partial);
  }

  /** Keeps no reference to `chunk`, which the caller may free. */
  read(chunk: Buffer): void {
    let at = this.#have > 0 ? this.#complete(chunk) : 0;
    this.#point(chunk);
    const view = this.#view;
    while (at + HEADER <= chunk.length) {
      const end = at + 1 + view.getInt32(at + 1);
      if (end > chunk.length || end < at + HEADER) break;
      this.#message(chunk, at, end);
      at = end;
    }
    if (at < chunk.length) this.#complete(chunk.subarray(at));
  }

  #point(bytes: Buffer): void {
    this.bytes = bytes;
    this.#view = viewOf(bytes);
  }

  /** Adds to the partial message, and gives how many bytes that took. */
  #complete(chunk: Buffer): number {
    let taken = this.#have < HEADER ? chunk.copy(this.#partial, this.#have, 0, HEADER - this.#have) : 0;
    if (this.#have + taken >= HEADER) {
      const size = this.#makeRoom();
      taken += chunk.copy(this.#partial, this.#have + taken, taken, Math.min(chunk.length, size - this.#have));
      if (this.#have + taken === size) {
        this.#have = 0;
        this.#point(this.#partial);
        this.#message(this.#partial, 0, size);
        return taken;
      }
      if (size > USUAL_ROOM) this.#checkLimit(this.#have + taken);
    }
    this.#have += taken;
    return taken;
  }

  #makeRoom(): number {
    const size = 1 + this.#partial.readInt32BE(1);
    if (size < HEADER) throw damaged();
    if (size > this.#partial.length && this.#have < HEADER) {
      this.#handlers.expect?.(size);
      const header = this.#partial;
      this.#partial = Buffer.allocUnsafeSlow(Math.max(USUAL_ROOM, Math.min(size, this.#handlers.limit?.bytes ?? size)));
      header.copy(this.#partial, 0, 0, HEADER);
    }
    return size;
  }

  /** Looks at the start of a message that has not all come. */
  #checkLimit(have: number): void {
    const { limit } = this.#handlers;
    if (!limit) return;
    for (let column = 0, at = HEADER + 2; this.#partial[0] === DATA_ROW && at + 4 <= have; column++) {
      const length = this.#partial.readInt32BE(at);
      if (length > MAX_VALUE) throw limit.error(column);
      at += 4 + Math.max(length, 0);
    }
    if (have === this.#partial.length) throw limit.error();
  }

  #message(bytes: Buffer, start: number, end: number): void {
    if (bytes[start] === COPY_DATA) this.#splitLine(bytes, start + HEADER, end - 1);
    else if (bytes[start] === DATA_ROW) this.#splitCounted(start + HEADER, end);
    else return void this.#other(Buffer.from(bytes.subarray(start, end)));
    this.#handlers.row(this);
  }

  /** One line of COPY's text format, without its line end. */
  #splitLine(bytes: Buffer, start: number, end: number): void {
    const { starts, ends } = this;
    const view = this.#view;
    let at = start;
    for (let column = 0; column < starts.length; column++) {
      starts[column] = at;
      at = textEnd(view, at, end);
      ends[column] = at;
      if (at < end && bytes[at] === BACKSLASH) at = this.#unescape(bytes, column, end);
      at++;
    }
    if (at !== end + 1) throw damaged();
  }

  /** Closes up a column from its first backslash on, and gives where it ended. */
  #unescape(bytes: Buffer, column: number, end: number): number {
    let at = this.ends[column] as number;
    if (bytes[at + 1] === NULL_MARK) {
      this.starts[column] = -1;
      return at + 2;
    }
    let to = at;
    for (; at < end && bytes[at] !== TAB; at++) {
      bytes[to++] = (bytes[at] === BACKSLASH ? UNESCAPED[bytes[++at] as number] : bytes[at]) as number;
    }
    this.ends[column] = to;
    return at;
  }

  /** A DataRow: the number of columns, then each with its length. */
  #splitCounted(start: number, end: number): void {
    const { starts, ends } = this;
    let at = start + 2;
    for (let column = 0; column < starts.length; column++) {
      if (at + 4 > end) throw damaged();
      const length = this.#view.getInt32(at);
      starts[column] = length < 0 ? -1 : at + 4;
      at += 4 + Math.max(length, 0);
      ends[column] = at;
    }
    if (at !== end) throw damaged();
  }
}

/** The first tab or backslash from `start` on, or the line's end. It tests four bytes at a time: a zero borrows. */
function textEnd(view: DataView, start: number, end: number): number {
  for (let at = start; at < end; at += 4) {
    // The line's end may be the last byte of its buffer.
    const from = Math.min(at, end - 3);
    const word = view.getInt32(from, true) >> ((at - from) << 3);
    const found = (((word ^ 0x09090909) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101)) & ~word & 0x80808080;
    if (found !== 0) return at + zeroBytes(found);
  }
  return Math.max(start, end);
}

function damaged(): Problem {
  return new Problem('SourceUnavailable', "the server's reply is malformed");
}
