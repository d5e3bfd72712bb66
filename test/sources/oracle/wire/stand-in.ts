// seerdb over PostgreSQL: a server that the whole real driver can log in to. It is no Oracle, and shows only the wire.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import type { TestContext } from 'node:test';
import { createServer as createTlsServer } from 'node:tls';
import { freePort } from '../../../support/ports.ts';
import { startPostgres } from '../../../support/postgres.ts';
import { start } from '../../../support/processes.ts';
import { pythonWith } from '../../../support/python.ts';

/** The release of Oracle whose protocol it speaks. */
export type Release = '12.1' | '23ai';

export const ACCOUNTS = { shop: 'wire-sesame', odd: ` pä55 "wörd"/@'商 `, locked: 'locked-sesame' };

export async function startStandIn(release: Release) {
  const [python, pg, port] = await Promise.all([
    pythonWith([join(import.meta.dirname, 'requirements.txt')]),
    startPostgres(),
    freePort(),
  ]);

  /** Starts a server for the same tables on this port. */
  async function listen(at: number) {
    const database = `host=127.0.0.1 port=${pg.port} user=postgres dbname=${pg.database}`;
    const args = [join(import.meta.dirname, 'launcher.py'), String(at), release, database, JSON.stringify(ACCOUNTS)];
    const server = start(python, args, { env: { PYTHONPYCACHEPREFIX: join(python, '../../cache') } });
    await server.waitForOutput(/listening/);
    return server;
  }

  const server = await listen(port);
  return {
    pg,
    port,
    listen,
    urlAt: (at: number) => `jdbc:oracle:thin:@//127.0.0.1:${at}/store`,
    /** How often PostgreSQL has been sent this text. */
    count: async (text: string) => (await pg.log()).split(text).length - 1,
    refusedLogins: async () => server.output.split('refused login').length - 1,
    stop: () => server.stop().then(() => pg.stop()),
  };
}

/** Stands before a server until the test ends, and keeps what clients send. With a certificate, it speaks TLS to them. */
export async function startTap(t: TestContext, target: number, tls?: { cert: string; key: string }) {
  const tap = { port: await freePort(), sent: Buffer.alloc(0), open: new Set() };
  const link = (client) => {
    const server = connect(target, '127.0.0.1');
    tap.open.add(client);
    client.on('data', (bytes) => (tap.sent = Buffer.concat([tap.sent, bytes])));
    client.on('error', () => {}).on('close', () => tap.open.delete(client) && server.end());
    server.on('error', () => client.destroy());
    client.pipe(server).pipe(client);
  };
  const listener = tls ? createTlsServer(tls, link) : createServer(link);
  await once(listener.listen(tap.port, '127.0.0.1').unref(), 'listening');
  t.after(() => listener.close());
  return tap;
}
