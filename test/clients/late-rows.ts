// What every client's tests of a not-before time share: followed tables, and a front whose commits are always late.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { freePort } from '../support/ports.ts';
import { tableManifest } from '../support/serve.ts';
import { tableOn } from './flink/tables.ts';

/** The options of a PostgreSQL that can be followed. */
export const LOGICAL = { settings: { wal_level: 'logical' } };
export const HEARD = { id: 'BIGINT', heard: 'STRING' };

export function followed(pg, name: string, types: Record<string, string>, onMiss: string, from = name) {
  const { spec } = tableOn(pg, name, types, ['id'], { policy: 'ALL', onMiss }, from);
  return tableManifest(name, { ...spec, reload: { follow: { publication: from } } });
}

/** Creates the table `heard`. It is served followed, and under each policy that answers a not-before time otherwise. */
export async function heardTables(pg) {
  await pg.query(`CREATE TABLE heard (id int8 PRIMARY KEY, heard text);
    INSERT INTO heard SELECT generate_series(1, 2000), 'nothing yet';
    CREATE PUBLICATION heard FOR TABLE heard`);
  const under = (policy) => tableOn(pg, `heard-${policy.toLowerCase()}`, HEARD, ['id'], { policy }, 'heard');
  return [followed(pg, 'heard', HEARD, 'Absent'), ...['None', 'LRU', 'ALL'].map(under)];
}

/**
 * Stands before a sidecar. Just before it passes a lookup on, it commits the request's Dimtable-Not-Before into those
 * keys' rows of `heard`. A time in the future means now, so then the answer shows what was sent, if the sidecar waited.
 */
export async function startLateFront(pg, sidecarUrl: string): Promise<string> {
  const server = createServer(async (request, response) => {
    const body = await text(request);
    const notBefore = request.headers['dimtable-not-before'];
    const headers = { 'content-type': 'application/json', ...(notBefore && { 'dimtable-not-before': notBefore }) };
    try {
      if (notBefore)
        await pg.query('UPDATE heard SET heard = $1 WHERE id = ANY($2)', [notBefore, JSON.parse(body).keys]);
      const answer = await fetch(sidecarUrl + request.url, { method: request.method, headers, body: body || null });
      response.statusCode = answer.status;
      response.end(await answer.text());
    } catch {
      response.destroy();
    }
  });
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1').unref(), 'listening');
  return `http://127.0.0.1:${port}`;
}
