// An earlier version on its way to a keeper. It travels as a version in service does, and both pods hold it in their pools
// only for that time.

import { MINUTE } from '../../base/units.ts';
import type { KeeperOrder } from '../../protocol/order.ts';
import { freeTableData, type TableData, versionOf } from '../../snapshot/table-data.ts';
import { encodeVersion, VersionReceiver } from '../../store/transfer.ts';
import type { Context } from '../context.ts';
import type { TableSlot } from '../table/slot.ts';
import { fetchOnceAllowed } from './fetch-snapshot.ts';
import type { SendVersion } from './server.ts';

/** Sends the earlier version with this id. If the pod lacks it, it sends an empty one, since no answer means "ask again". */
export async function sendEarlier(
  id: string,
  slot: TableSlot,
  { pool }: Context,
  send: SendVersion,
  signal: AbortSignal,
): Promise<void> {
  const { served, store } = slot;
  const kept = store.history.find((each) => each.id === id);
  if (!served || !kept) return send(encodeVersion(undefined), signal);
  const request = { table: served.table.name, scans: false, expected: kept.bytes, onWait: () => {} };
  await pool.run(request, signal, async ({ lease }) => {
    const data = await store.readEarlier(id, served.table, lease);
    await send(encodeVersion(data), signal).finally(() => freeTableData(data));
  });
}

export async function inheritVersion(
  { peer, version, history }: NonNullable<KeeperOrder['inherit']>,
  { served, store }: TableSlot,
  context: Context,
  signal: AbortSignal,
): Promise<void> {
  if (!served || !store.folder) throw new Error('this pod has no rows yet, or no folder');
  const { table } = served;
  const request = { table: table.name, scans: false, expected: version.bytes, onWait: () => {} };
  await context.pool.run(request, signal, async ({ lease }) => {
    const file = store.folder?.newRows();
    const into = new VersionReceiver({ table, accept: () => {}, memory: lease, file });
    try {
      await fetchOnceAllowed(
        context,
        { peer, table: `${table.name}/${version.id}`, into, signal },
        context.now() + 2 * MINUTE,
      );
      const data = into.data as TableData;
      if (versionOf(data).id !== version.id) throw new Error('the peer sent other rows');
      await store.inherit(data, file, version, history);
      freeTableData(data);
    } catch (error) {
      await into.discard();
      throw error;
    }
  });
}
