import { Problem, quote } from '../../base/problem.ts';
import { MAX_REQUEST, requestTooLarge } from '../../cache/limits.ts';
import type { Input } from '../connection/input.ts';

const MAX_HEAD = 64 * 1024;
const MAX_CHUNK_LINE = 1024;
/** A chunked body's framing may take this much on top of MAX_REQUEST. */
const MAX_FRAMING = MAX_REQUEST / 8;
const CR = 0x0d;
const LF = 0x0a;

const REQUEST_LINE = /^([A-Z]+) ([^ ]+) HTTP\/1\.([01])\r?$/;
const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;

/** A request's offsets count from its first byte, since the input may move while it is read. */
export interface Request {
  method: string;
  target: string;
  /** The connection ends after the answer. */
  last: boolean;
  expectsContinue: boolean;
  /** The value of each Dimtable-Not-Before header. */
  notBefore: string[] | undefined;
  bodyStart: number;
  bodyEnd: number;
  /** The request's whole length; while chunks are still coming, the bytes read so far. */
  length: number;
  chunked: 'no' | 'chunks' | 'trailer';
}

/** Reads one connection's requests, as their bytes come. Throws a Problem after which nothing more can be read. */
export class RequestReader {
  /** The current request, from when its head has been read until `consume`. */
  request: Request | undefined;
  #searched = 0;

  /** Gives the request at the start of the input, once all of it is there. */
  read(input: Input): Request | undefined {
    this.request ??= this.#readHead(input);
    const { request } = this;
    if (!request) return undefined;
    if (request.chunked !== 'no') return joinChunks(request, input) ? request : undefined;
    if (input.length >= request.length) return request;
    input.expected = request.length;
    return undefined;
  }

  consume(input: Input): void {
    input.at += this.request?.length ?? 0;
    this.request = undefined;
  }

  #readHead(input: Input): Request | undefined {
    const { bytes, end } = input;
    while (input.at < end && (bytes[input.at] === CR || bytes[input.at] === LF)) input.at++;
    const start = input.at;
    const first = bytes[start] as number;
    if (start < end && (first < 0x41 || first > 0x5a)) throw malformed('this port speaks plain HTTP/1.1');
    for (let at = start + this.#searched; at < end && at - start < MAX_HEAD; at++) {
      if (bytes[at] !== LF || (bytes[at - 1] !== LF && (bytes[at - 1] !== CR || bytes[at - 2] !== LF))) continue;
      this.#searched = 0;
      return parseHead(bytes.toString('latin1', start, at - (bytes[at - 1] === CR ? 2 : 1)), at + 1 - start);
    }
    if (end - start >= MAX_HEAD) throw new Problem('TooLarge', "a request's URL and headers may be at most 64 KiB");
    this.#searched = end - start;
    return undefined;
  }
}

function parseHead(head: string, size: number): Request {
  const lines = head.split('\n');
  const [, method, target, minor] = REQUEST_LINE.exec(lines[0] as string) ?? [];
  if (!method || !target) throw malformed(`${quote(lines[0] as string)} is no request line of HTTP/1.1`);
  const request: Request = {
    method,
    target,
    last: minor === '0',
    expectsContinue: false,
    notBefore: undefined,
    bodyStart: size,
    bodyEnd: size,
    length: size,
    chunked: 'no',
  };
  let declared: number | undefined;
  // An offer to upgrade to HTTP/2 is one of the headers that are passed over, which declines it.
  for (let i = 1; i < lines.length; i++) {
    const line = lines[i] as string;
    const name = line.slice(0, Math.max(0, line.indexOf(':'))).toLowerCase();
    if (!HEADER_NAME.test(name)) throw malformed(`header ${i} has no valid name`);
    const value = (): string =>
      line
        .slice(name.length + 1)
        .trim()
        .toLowerCase();
    if (name === 'content-length') declared = contentLength(value(), declared);
    else if (name === 'connection') request.last ||= /(^|,)\s*close\s*(,|$)/.test(value());
    else if (name === 'expect') request.expectsContinue = minor === '1' && value() === '100-continue';
    else if (name === 'content-encoding' && value() !== 'identity') throw malformed('a body may not be compressed');
    else if (name === 'dimtable-not-before') {
      request.notBefore ??= [];
      request.notBefore.push(line.slice(name.length + 1).trim());
    } else if (name === 'transfer-encoding') {
      if (value() !== 'chunked') throw malformed('the only Transfer-Encoding is chunked');
      request.chunked = 'chunks';
    }
  }
  if (declared === undefined) return request;
  if (request.chunked !== 'no') throw malformed('it has both a Content-Length and a Transfer-Encoding');
  request.length = request.bodyEnd = size + declared;
  return request;
}

function contentLength(text: string, earlier: number | undefined): number {
  const length = Number(text);
  if (!/^\d+$/.test(text) || (earlier ?? length) !== length) throw malformed('its Content-Length is not one number');
  if (length > MAX_REQUEST) throw requestTooLarge();
  return length;
}

/** Moves each whole chunk's data up to the body so far. True once the last chunk and the trailer are read. */
function joinChunks(request: Request, { bytes, at: start, end }: Input): boolean {
  while (request.chunked !== 'no') {
    if (request.length - request.bodyEnd > MAX_FRAMING) throw requestTooLarge();
    const at = start + request.length;
    const lineLength = bytes.subarray(at, Math.min(end, at + MAX_CHUNK_LINE)).indexOf(LF) + 1;
    if (lineLength === 0 && end - at >= MAX_CHUNK_LINE) throw malformed("a chunk's size or a trailer is too long");
    if (lineLength === 0) return false;
    const line = bytes.toString('latin1', at, at + lineLength);
    const size = request.chunked === 'chunks' ? chunkSize(line) : 0;
    if (size === 0) {
      request.chunked = request.chunked === 'trailer' && line.trim() === '' ? 'no' : 'trailer';
      request.length += lineLength;
      continue;
    }
    if (request.bodyEnd - request.bodyStart + size > MAX_REQUEST) throw requestTooLarge();
    const dataEnd = at + lineLength + size;
    if (dataEnd + 2 > end) return false;
    if (bytes[dataEnd] !== CR || bytes[dataEnd + 1] !== LF) throw malformed('a chunk is longer than its size');
    bytes.copyWithin(start + request.bodyEnd, at + lineLength, dataEnd);
    request.bodyEnd += size;
    request.length += lineLength + size + 2;
  }
  return true;
}

function chunkSize(line: string): number {
  const digits = /^([0-9a-f]+)[ \t]*(;|\r?\n)/i.exec(line)?.[1];
  if (digits === undefined) throw malformed('a chunk does not start with its size');
  return Number.parseInt(digits, 16);
}

function malformed(why: string): Problem {
  return new Problem('BadRequest', `the request cannot be read: ${why}`);
}
