import { asProblem, Problem, quote } from '../../base/problem.ts';
import { findInTime } from '../../cache/late-rows.ts';
import { MAX_SHARES } from '../../table/key.ts';
import { type Catalog, describe, type ServedTable } from '../catalog.ts';
import type { Connection, Protocol, Step } from '../connection/connection.ts';
import type { Input } from '../connection/input.ts';
import { cacheOf, servedTable, takeBatch } from '../connection/look-up.ts';
import { KeysBody } from './keys-body.ts';
import { notBeforeOf } from './not-before.ts';
import { type Request, RequestReader } from './request.ts';
import { jsonResponse, problemResponse, type RowsRoute, resultsLength, writeLookup, writeResults } from './response.ts';
import { keyOfQuery, parameters, parseTarget } from './target.ts';

type Route = 'tables' | 'table' | 'settled' | 'shares' | 'inspect' | 'status' | RowsRoute;
const READ = ['GET', 'HEAD'];
const METHODS: Record<Route, string[]> = {
  tables: READ,
  table: READ,
  row: READ,
  rows: READ,
  lookup: ['POST'],
  settled: ['GET'],
  shares: ['PUT'],
  inspect: ['GET'],
  status: READ,
};

/** The HTTP API, on one connection. */
export class HttpProtocol implements Protocol {
  readonly #connection: Connection;
  readonly #catalog: Catalog;
  readonly #totals: { httpRequests: number };
  readonly #reader = new RequestReader();

  constructor(connection: Connection, catalog: Catalog, totals: { httpRequests: number }) {
    this.#connection = connection;
    this.#catalog = catalog;
    this.#totals = totals;
  }

  step(input: Input): Step {
    const connection = this.#connection;
    let request: Request | undefined;
    try {
      request = this.#reader.read(input);
      if (!request) return this.#awaitBody();
      if (!this.#route(request, input)) return 'no room';
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      connection.send(problemResponse(request ?? { method: '', last: true }, error));
    }
    this.#totals.httpRequests++;
    if (request?.last === false) this.#reader.consume(input);
    else connection.finish();
    return 'answered';
  }

  #awaitBody(): Step {
    const { request } = this.#reader;
    if (request?.expectsContinue) {
      request.expectsContinue = false;
      this.#connection.send('HTTP/1.1 100 Continue\r\n\r\n');
    }
    return 'incomplete';
  }

  /** False where the answer has no room yet. */
  #route(request: Request, input: Input): boolean {
    const { path, query } = parseTarget(request.target);
    const route = routeOf(path);
    const name = path[2] as string;
    if (!route || !METHODS[route].includes(request.method)) this.#connection.send(wrongRoute(request, path, route));
    else if (route === 'lookup') return this.#lookUpBody(request, name, query, input);
    else if (route === 'row' || route === 'rows') return this.#lookUpQuery(request, route, name, query);
    else if (route === 'shares') this.#claim(request, name, path[4] as string, query);
    else if (route === 'settled') return this.#settle(request, name, query);
    else if (route === 'inspect') return this.#inspect(request, name, path[4] as string, query);
    else if (route === 'status') this.#connection.send(jsonResponse(request, this.#catalog.status()));
    else {
      parameters(query, []);
      const describeTable = (table: string): unknown => describe(servedTable(this.#catalog, table));
      const body = route === 'table' ? describeTable(name) : { tables: this.#catalog.names().map(describeTable) };
      this.#connection.send(jsonResponse(request, body));
    }
    return true;
  }

  #lookUpBody(request: Request, name: string, query: string, input: Input): boolean {
    const { batch, out } = this.#connection.shared;
    const served = servedTable(this.#catalog, name);
    const cache = cacheOf(served);
    parameters(query, []);
    batch.clear(cache.integers);
    new KeysBody(cache.table, batch, input, input.at + request.bodyStart, input.at + request.bodyEnd).read();
    findInTime(served, cache, batch, notBeforeOf(request.notBefore));
    if (!batch.simple || !this.#connection.mayWrite(resultsLength(batch))) return this.#wait(request, 'lookup', served);
    cache.count(batch);
    writeResults(request, cache, batch, out);
    return true;
  }

  #lookUpQuery(request: Request, route: RowsRoute, name: string, query: string): boolean {
    const { batch } = this.#connection.shared;
    const served = servedTable(this.#catalog, name);
    const cache = cacheOf(served);
    batch.clear(cache.integers);
    batch.addRaw(keyOfQuery(cache.table, query));
    findInTime(served, cache, batch, notBeforeOf(request.notBefore));
    return this.#wait(request, route, served);
  }

  #wait(request: Request, route: RowsRoute, served: ServedTable): boolean {
    const { batch, out } = this.#connection.shared;
    const lookup = takeBatch(this.#connection, served, batch);
    if (!lookup) return false;
    this.#connection.sendAfter(lookup, writeLookup(request, route, lookup, out), request.bodyStart);
    return true;
  }

  #claim(request: Request, name: string, shareText: string, query: string): void {
    const served = servedTable(this.#catalog, name);
    const [share, of] = [shareText, parameters(query, ['of'])[0] ?? ''].map(wholeNumber) as [number, number];
    if (served.table.mode !== 'partitioned') {
      throw new Problem('BadRequest', `the table has no shares, since cache.partitioned is not set`, name);
    }
    if (!(share < of && of <= MAX_SHARES)) {
      const rule = `N is from 1 to ${MAX_SHARES}, and I from 0 to N - 1`;
      throw new Problem('BadRequest', `a claim is PUT /v1/tables/${name}/shares/I?of=N, where ${rule}`, name);
    }
    this.#sendLater(
      request,
      served.claim(share, of).then(() => describe(served)),
    );
  }

  /** A client that maps the table may have read a change on disk before it is served, and asks this before a lookup. */
  #settle(request: Request, name: string, query: string): boolean {
    const served = servedTable(this.#catalog, name);
    parameters(query, []);
    if (!this.#connection.mayWrite(0)) return false;
    this.#sendLater(
      request,
      served.settled().then(() => ({})),
    );
    return true;
  }

  /** `where` is memory, source, or a snapshot's id. */
  #inspect(request: Request, name: string, where: string, query: string): boolean {
    const served = servedTable(this.#catalog, name);
    const [key] = parameters(query, ['key']);
    if (key === undefined) throw new Problem('BadRequest', 'the parameter "key" is missing', name);
    // A later reply's memory is not counted, so a connection waits for one of these at a time.
    if (!this.#connection.mayWrite(0)) return false;
    this.#sendLater(
      request,
      served.inspect(where === 'memory' || where === 'source' ? where : { snapshot: where }, key),
    );
    return true;
  }

  #sendLater(request: Request, body: Promise<unknown>): void {
    this.#connection.sendLater(
      body.then((value) => jsonResponse(request, value)).catch((error) => problemResponse(request, asProblem(error))),
    );
  }
}

function routeOf(path: string[]): Route | undefined {
  const [version, tables, , last] = path;
  if (version === 'status' && path.length === 1) return 'status';
  if (version !== 'v1' || tables !== 'tables') return undefined;
  if (path.length <= 3) return path.length === 2 ? 'tables' : 'table';
  if (path.length === 4) return (['row', 'rows', 'lookup', 'settled'] as const).find((each) => each === last);
  return path.length === 5 && (last === 'shares' || last === 'inspect') ? last : undefined;
}

function wrongRoute(request: Request, path: string[], route: Route | undefined): string {
  const where = quote(`/${path.join('/')}`);
  if (!route) {
    const routes = '/v1/tables, and under it NAME, NAME/row, NAME/rows, NAME/lookup and NAME/shares/I';
    return problemResponse(request, new Problem('BadRequest', `there is no route ${where}: there are ${routes}`), 404);
  }
  const allowed = METHODS[route].join(', ');
  const problem = new Problem('BadRequest', `${where} takes ${allowed}, not ${quote(request.method)}`);
  return problemResponse(request, problem, 405, `Allow: ${allowed}\r\n`);
}

function wholeNumber(text: string): number {
  return /^\d+$/.test(text) ? Number(text) : Number.NaN;
}
