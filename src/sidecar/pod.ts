import { basename, dirname } from 'node:path';
import { listen } from '../base/listen.ts';
import type { Log } from '../base/log.ts';
import { formatSize, type Millis } from '../base/units.ts';
import { parseOrder } from '../migrations/order.ts';
import { ORDER_PREFIX } from '../protocol/order.ts';
import { Logins } from '../sources/credentials/logins.ts';
import { folderSecrets } from '../sources/credentials/secrets.ts';
import { makeIdentity } from './peers/identity.ts';
import { Links } from './peers/links.ts';
import { createPeerServer } from './peers/server.ts';
import type { Settings } from './settings.ts';
import { Sidecar } from './sidecar.ts';
import { watchFiles } from './watch-files.ts';

/** Runs a sidecar as a function of its pod's files. Gives the function that stops it. */
export async function startInPod(settings: Settings, log: Log, now: () => Millis): Promise<() => Promise<void>> {
  const { data, cpuLimit, share, keeper, memory, podHost, lookupHost, ports } = settings;
  const identity = makeIdentity();
  const logins = new Logins(folderSecrets(settings.secretsFolder), now);
  const sidecar = new Sidecar({
    log,
    now,
    logins,
    changed: () => {},
    data,
    cpuLimit,
    pod: { identity, links: new Links(identity), share, keeper },
  });
  sidecar.fetchMemory = memory?.fetch ?? 0;
  sidecar.poolSize = settings.pool;
  const unfollowLimit = memory && (await followLimit(sidecar, memory, log));
  const addresses = { lookupHost, statusHost: podHost, ports };
  await sidecar.openStatus(addresses);
  // There is no report and no other port before this, so that a restarted pod is never taken for an empty one.
  for (const name of settings.tables) await sidecar.restore(name);
  const unfollowOrders = await watchFiles(settings.ordersFolder, settings.tables, (table, text) => {
    const order = parseOrder(text);
    if (order) sidecar.get(table)?.applyOrder(order);
    else
      log.warn(
        `the annotation ${ORDER_PREFIX}${table} is ${text ? 'invalid' : 'empty or missing'}, and changes nothing`,
        { table },
      );
  });
  const peers = await listen(
    createPeerServer(identity, sidecar.tables, log),
    'the peer port',
    podHost,
    ports.peer,
    log,
  );
  sidecar.peer = { port: peers.port, fingerprint: identity.fingerprint };
  const open = await sidecar.listen(addresses);
  log.info('listening', { tables: settings.tables, ports: { ...open, peer: peers.port } });
  return () => {
    unfollowLimit?.();
    unfollowOrders();
    peers.close();
    return sidecar.close();
  };
}

/** Sizes the pool by the container's memory limit, which an in-place resize changes. */
function followLimit(sidecar: Sidecar, { limitFile, base }: NonNullable<Settings['memory']>, log: Log) {
  return watchFiles(dirname(limitFile), [basename(limitFile)], (_, text) => {
    const limit = /^\d{1,15}$/.test(text.trim()) ? Number(text) : undefined;
    if (limit === undefined) return log.warn(`${limitFile} holds no memory limit, and changes nothing`);
    // A small table works in less than the base, and a pool of nothing would refuse it.
    sidecar.poolSize = limit > base ? limit - base : undefined;
    if (sidecar.poolSize) return log.info('sized the memory pool', { limit, bytes: sidecar.poolSize });
    // A pod whose tables are all None needs no pool.
    if (limit === base) return;
    const small = `the memory limit, ${formatSize(limit)}, leaves nothing beside the base of ${formatSize(base)}`;
    log.warn(
      `${small}. Only cache.maxMemory bounds a load, so the kernel may kill the sidecar. Raise dimtable.io/memory`,
    );
  });
}
