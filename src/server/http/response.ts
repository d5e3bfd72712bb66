import type { Bytes } from '../../base/bytes.ts';
import type { Problem, Reason } from '../../base/problem.ts';
import type { Batch } from '../../cache/batch.ts';
import type { Cache } from '../../cache/cache.ts';
import { answerTooLarge, MAX_ANSWER } from '../../cache/limits.ts';
import type { Lookup } from '../../cache/lookup.ts';
import { FLUSH_SIZE } from '../connection/connection.ts';
import { severalRows } from '../connection/look-up.ts';
import type { Request } from './request.ts';

const TITLES = {
  200: 'OK',
  400: 'Bad Request',
  404: 'Not Found',
  405: 'Method Not Allowed',
  409: 'Conflict',
  413: 'Content Too Large',
  500: 'Internal Server Error',
  502: 'Bad Gateway',
  503: 'Service Unavailable',
};
type Status = keyof typeof TITLES;

/** Every other reason means that the source is down or the table is not loaded: 503. */
const STATUSES: Partial<Record<Reason, Status>> = {
  BadKey: 400,
  BadRequest: 400,
  NoSuchTable: 404,
  SeveralRows: 409,
  TooManyRows: 409,
  TooLarge: 413,
  BadValue: 502,
  Internal: 500,
};

/** The route that a lookup came by. */
export type RowsRoute = 'row' | 'rows' | 'lookup';

/** The parts of a request that decide its response's framing. */
type RequestHead = Pick<Request, 'method' | 'last'>;

const RESULTS = '{"results":[';
const OPEN = 0x5b;
const CLOSE_AND_COMMA = 0x2c5d;

export function jsonResponse(request: RequestHead, value: unknown): string {
  return response(request, 200, 'application/json', JSON.stringify(value));
}

/** RFC 9457. `reason` is the same word as in conditions and Events. */
export function problemResponse(request: RequestHead, problem: Problem, status?: Status, headers = ''): string {
  const code = status ?? STATUSES[problem.reason] ?? 503;
  const body = {
    type: 'about:blank',
    title: TITLES[code],
    status: code,
    detail: problem.message,
    reason: problem.reason,
  };
  return response(request, code, 'application/problem+json', JSON.stringify(body), headers);
}

/** The time must be taken in the same turn as the rows, since a change set may come with the next. */
function asOfHeader(asOf: string | undefined): string {
  return asOf ? `Dimtable-As-Of: ${asOf}\r\n` : '';
}

/** The length of the body that `writeResults` writes. */
export function resultsLength({ jsonLength, count }: Batch): number {
  return RESULTS.length + jsonLength + 2 * count + Math.max(0, count - 1) + ']}'.length;
}

/** The fast path: answers a simple batch straight from the cache's memory. */
export function writeResults(request: RequestHead, cache: Cache, batch: Batch, out: Bytes): void {
  const { layout } = cache;
  const { rows, chunks, chunk, at, count } = batch;
  out.text(head(request, 200, 'application/json', resultsLength(batch), asOfHeader(cache.freshness?.text)) + RESULTS);
  out.reserve(resultsLength(batch));
  const { view } = out;
  let to = out.length;
  for (let i = 0; i < count; i++) {
    view.setUint8(to++, OPEN);
    if (rows[i] === 1) to = layout.writeJson(chunks[chunk[i] as number] as DataView, at[i] as number, view, to);
    view.setUint16(to, CLOSE_AND_COMMA, true);
    to += 2;
  }
  out.length = count > 0 ? to - 1 : to;
  out.ascii(']}');
}

export function* writeLookup(
  request: RequestHead,
  route: RowsRoute,
  lookup: Lookup,
  out: Bytes,
): Generator<void, void> {
  const length = lookup.problem ? 0 : bodyLength(route, lookup);
  const problem = lookup.problem ?? refusal(route, lookup, length);
  const headers = asOfHeader(lookup.asOf);
  out.text(problem ? problemResponse(request, problem) : head(request, 200, 'application/json', length, headers));
  if (problem || request.method === 'HEAD') return;
  if (route === 'lookup') out.ascii(RESULTS);
  for (const [i, rows] of lookup.answers.entries()) {
    if (route !== 'row') out.ascii(i === 0 ? '[' : ',[');
    for (let n = 0, record = rows?.at ?? 0; rows && n < rows.count; n++, record = rows.next(record)) {
      if (n > 0) out.ascii(',');
      rows.writeJson(record, out);
      if (out.length >= FLUSH_SIZE) yield;
    }
    if (route !== 'row') out.ascii(']');
  }
  if (route === 'lookup') out.ascii(']}');
}

function bodyLength(route: RowsRoute, { answers, jsonLength }: Lookup): number {
  if (route === 'row') return jsonLength;
  const arrays = answers.reduce((sum, rows) => sum + 2 + (rows ? rows.count - 1 : 0), jsonLength);
  return route === 'rows' ? arrays : RESULTS.length + arrays + Math.max(0, answers.length - 1) + ']}'.length;
}

function refusal(route: RowsRoute, { answers: [first] }: Lookup, length: number): Problem | undefined {
  if (route === 'row' && first && first.count > 1)
    return severalRows(first.layout.table.name, first.count, 'use /rows');
  return length > MAX_ANSWER ? answerTooLarge() : undefined;
}

function response(request: RequestHead, status: Status, type: string, body: string, headers = ''): string {
  return head(request, status, type, Buffer.byteLength(body), headers) + (request.method === 'HEAD' ? '' : body);
}

function head({ last }: RequestHead, status: Status, type: string, length: number, headers = ''): string {
  const about = `${length > 0 ? `Content-Type: ${type}\r\n` : ''}Content-Length: ${length}\r\n`;
  return `HTTP/1.1 ${status} ${TITLES[status]}\r\n${about}${headers}${last ? 'Connection: close\r\n' : ''}\r\n`;
}
