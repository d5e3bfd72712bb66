import * as z from 'zod';
import type { Table } from '../table/table.ts';
import { formatType } from '../value/column-type.ts';
import { DISK_BUILD_MEMORY } from './container.ts';
import type { Shape } from './report.ts';

const mountedSchema = z.object({ secret: z.string().optional(), redisPort: z.number().optional() });

/** What injection gave a pod for one table. A pod's spec cannot change, so neither can this. */
export const grantSchema = mountedSchema.extend({
  /** The same for the last verified spec, if the pod was admitted with two. */
  fallback: mountedSchema.optional(),
  /** It has no job, so nothing depends on its columns. */
  keeper: z.boolean().optional(),
  /** The least revision that its job can work with. */
  revision: z.number().optional(),
  /** The table's part of the sidecar's request for ephemeral storage, in bytes. Pods of 0.2.0 and earlier lack it. */
  disk: z.number().optional(),
});

export interface Grant extends z.output<typeof grantSchema> {
  /**
   * If the pod's base memory does not pay for reading keys from a source: the pool that is left once the sidecar has taken
   * that out of it. It follows a resize.
   */
  fetchRoom?: number;
  /** If a limit would have the pod evicted for its files: the bytes that this table's may take. */
  diskRoom?: number;
}

/** A reload builds its snapshot beside the old one, one table at a time. `room` is the most that one takes in memory. */
export function headroomFor(tables: readonly Table[], room = ({ cache }: Table): number => cache.maxMemory): number {
  const reloaded = tables.filter(({ cache }) => cache.policy === 'ALL');
  return Math.max(0, ...reloaded.map((table) => (table.cache.storage === 'Disk' ? DISK_BUILD_MEMORY : room(table))));
}

export function shapeOf({ key, columns }: Table): Shape {
  return { key: key.map(({ name }) => name), columns: columns.map(({ name, type }) => [name, formatType(type)]) };
}
