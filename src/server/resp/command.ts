import { Problem } from '../../base/problem.ts';
import { MAX_KEYS, MAX_REQUEST, requestTooLarge } from '../../cache/limits.ts';
import type { Input } from '../connection/input.ts';

/** A name, a hash's name and the most keys. Further arguments are counted, and not kept. */
export const MAX_ARGUMENTS: number = MAX_KEYS + 2;
const MAX_INLINE = 64 * 1024;
const INCOMPLETE = -1;

const STAR = 0x2a;
const DOLLAR = 0x24;
const CRLF = 0x0a0d;
const LF = 0x0a;
/** The first word of `$7\r\n` and of `$42\r\n`, without the digits. */
const ONE_DIGIT = 0x0a0d0024;
const TWO_DIGITS = 0x0d000024;

/** Where the arguments of the command that was last read lie in its input. All connections share one instance. */
export class Command {
  count = 0;
  readonly starts: Int32Array = new Int32Array(MAX_ARGUMENTS);
  readonly ends: Int32Array = new Int32Array(MAX_ARGUMENTS);
  /** Where the next command starts. */
  end = 0;

  bytes({ bytes }: Input, i: number): Buffer {
    return bytes.subarray(this.starts[i], this.ends[i]);
  }

  /** An argument that is a word or a name, and so is short. */
  word({ bytes }: Input, i: number): string {
    const start = this.starts[i] as number;
    return i < this.count ? bytes.toString('utf8', start, Math.min(this.ends[i] as number, start + 1024)) : '';
  }
}

/** Reads one connection's commands. Throws a Problem after which nothing more can be read. */
export class CommandParser {
  /** Of an unfinished command: how far it has been checked, and how many arguments are to come. */
  #checked = 0;
  #left = 0;
  #number = 0;

  /** Reads the command at `start`, if all of it is there. It consumes nothing. */
  read(input: Input, start: number, command: Command): boolean {
    if (start === input.end) return false;
    if (input.bytes[start] !== STAR) return this.#inline(input, start, command);
    // A long command comes in many reads. Only the new part is checked each time, and all of it read once at the end.
    if (this.#checked > 0 && this.#arguments(input, start, start + this.#checked, this.#left) === INCOMPLETE)
      return false;
    const first = this.#header(input, start);
    if (first === INCOMPLETE) return false;
    command.count = this.#number;
    if (command.count > MAX_REQUEST / '$0\r\n\r\n'.length) throw requestTooLarge();
    command.end = this.#arguments(input, start, first, command.count, command);
    return command.end !== INCOMPLETE;
  }

  /** Reads a command behind the first. One that is malformed or incomplete gives false, and is left for `read`. */
  peek(input: Input, start: number, command: Command): boolean {
    try {
      return this.read(input, start, command);
    } catch {
      return false;
    } finally {
      this.#checked = 0;
    }
  }

  #arguments(input: Input, start: number, from: number, count: number, command?: Command): number {
    const { bytes, view, end } = input;
    let at = from;
    for (let i = 0; i < count; i++) {
      if (command) {
        const next = usualArguments(view, at, Math.min(end, start + MAX_REQUEST), command, i);
        if (next > i) at = (command.ends[next - 1] as number) + 2;
        if (next === count) break;
        i = next;
      }
      if (at < end && bytes[at] !== DOLLAR) throw malformed('an argument does not start with "$"');
      const textAt = this.#header(input, at);
      const textEnd = textAt + this.#number;
      if (textAt !== INCOMPLETE && textEnd + 2 - start > MAX_REQUEST) throw requestTooLarge();
      if (textAt === INCOMPLETE || textEnd + 2 > end) {
        this.#checked = at - start;
        this.#left = count - i;
        return INCOMPLETE;
      }
      if (view.getUint16(textEnd, true) !== CRLF) throw malformed('an argument is longer than its length');
      if (command && i < MAX_ARGUMENTS) {
        command.starts[i] = textAt;
        command.ends[i] = textEnd;
      }
      at = textEnd + 2;
    }
    this.#checked = 0;
    return at;
  }

  /** Reads a line like `$12` into `#number`, and gives its end. */
  #header({ bytes, view, end }: Input, start: number): number {
    let value = 0;
    let at = start + 1;
    for (; at < end; at++) {
      const digit = (bytes[at] as number) ^ 0x30;
      if (digit > 9) break;
      value = value * 10 + digit;
      if (value > MAX_REQUEST) throw requestTooLarge();
      if (at - start > 20) throw malformed('a length is too long');
    }
    if (at + 2 > end) return INCOMPLETE;
    if (at === start + 1 || view.getUint16(at, true) !== CRLF) throw malformed('a length is not a number');
    this.#number = value;
    return at + 2;
  }

  /** Words on a line, as typed into netcat. A word in quotes may hold blanks. */
  #inline({ bytes, end }: Input, start: number, command: Command): boolean {
    const limit = Math.min(end, start + MAX_INLINE);
    let lineEnd = start + this.#checked;
    while (lineEnd < limit && bytes[lineEnd] !== LF) lineEnd++;
    if (lineEnd === start + MAX_INLINE) throw new Problem('TooLarge', 'an inline command may be at most 64 KiB');
    this.#checked = lineEnd === limit ? lineEnd - start : 0;
    if (lineEnd === limit) return false;
    command.count = 0;
    command.end = lineEnd + 1;
    for (const { 0: word, index } of bytes.toString('latin1', start, lineEnd).matchAll(/"[^"]*"|'[^']*'|[^ \t\r]+/g)) {
      const quoted = word[0] === '"' || word[0] === "'" ? 1 : 0;
      if (quoted && (word.length < 2 || word.at(-1) !== word[0])) throw malformed('a quote is not closed');
      command.starts[command.count] = start + index + quoted;
      command.ends[command.count++] = start + index + word.length - quoted;
    }
    return true;
  }
}

/**
 * The usual arguments, in a loop of their own: whole, well formed and shorter than 100 bytes. It notes those from
 * `first` on, and gives the number of the first that it left.
 */
function usualArguments(view: DataView, from: number, end: number, command: Command, first: number): number {
  const { starts, ends } = command;
  const count = Math.min(command.count, MAX_ARGUMENTS);
  let at = from;
  let i = first;
  for (; i < count && at < end; i++) {
    const head = view.getInt32(at, true);
    let length = ((head >> 8) & 0xff) ^ 0x30;
    if (length > 9) break;
    if ((head & ~0xff00) === ONE_DIGIT) at += 4;
    else {
      const units = ((head >> 16) & 0xff) ^ 0x30;
      if ((head & ~0xffff00) !== TWO_DIGITS || units > 9 || view.getUint8(at + 4) !== LF) break;
      length = 10 * length + units;
      at += 5;
    }
    if (at + length + 2 > end || view.getUint16(at + length, true) !== CRLF) break;
    starts[i] = at;
    ends[i] = at + length;
    at += length + 2;
  }
  return i;
}

function malformed(why: string): Problem {
  return new Problem('BadRequest', `Protocol error: ${why}`);
}
