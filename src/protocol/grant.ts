import * as z from 'zod';
import type { Table } from '../table/table.ts';
import { formatType } from '../value/column-type.ts';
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
});

export interface Grant extends z.output<typeof grantSchema> {
  /**
   * If the pod's base memory does not pay for reading keys from a source: the pool that is left once the sidecar has taken
   * that out of it. It follows a resize.
   */
  fetchRoom?: number;
}

/** A reload builds its snapshot beside the old one, one table at a time. */
export function headroomFor(tables: readonly Table[]): number {
  return Math.max(0, ...tables.map(({ cache }) => (cache.policy === 'ALL' ? cache.maxMemory : 0)));
}

export function shapeOf({ key, columns }: Table): Shape {
  return { key: key.map(({ name }) => name), columns: columns.map(({ name, type }) => [name, formatType(type)]) };
}
