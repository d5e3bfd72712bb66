// An earlier version on its way to a keeper. It travels as a version in service does, from one pod's file to the other's.

import { MINUTE } from '../../base/units.ts';
import type { KeeperOrder } from '../../protocol/order.ts';
import { freeTableData, versionOf } from '../../snapshot/table-data.ts';
import { leftOnDisk } from '../../store/disk-rows.ts';
import { VersionReceiver } from '../../store/receiver.ts';
import type { Context } from '../context.ts';
import type { TableSlot } from '../table/slot.ts';
import { fetchOnceAllowed } from './fetch-snapshot.ts';
import type { SendVersion } from './server.ts';

export async function sendEarlier(id: string, slot: TableSlot, send: SendVersion, signal: AbortSignal): Promise<void> {
  const { served, store } = slot;
  await store.settled();
  const version = store.earlier.find(({ kept }) => kept.id === id && kept.key === served?.table.trackKey);
  return version ? slot.withEarlier(version, signal, (data) => send(data, signal)) : send(undefined, signal);
}

export async function inheritVersion(
  { peer, version, history }: NonNullable<KeeperOrder['inherit']>,
  { served, store }: TableSlot,
  context: Context,
  signal: AbortSignal,
): Promise<void> {
  if (!served || !store.folder) throw new Error('this pod has no rows yet, or no folder');
  const table = leftOnDisk(served.table);
  const request = { table: table.name, scans: false, expected: 0, onWait: () => {} };
  await context.pool.run(request, signal, async ({ lease }) => {
    const file = store.folder?.newRows();
    const into = new VersionReceiver({ table, accept: () => {}, memory: lease, file });
    try {
      const copy = { peer, table: table.name, earlier: version.id, into, signal };
      await fetchOnceAllowed(context, copy, context.now() + 2 * MINUTE);
      const data = await into.finish();
      if (versionOf(data).id !== version.id) throw new Error('the peer sent other rows');
      await store.inherit(data, file, version, history);
      freeTableData(data);
    } catch (error) {
      await into.discard();
      throw error;
    }
  });
}
