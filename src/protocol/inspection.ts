// What a sidecar tells `dimtable get` of one key, at /v1/tables/NAME/inspect/PLACE on its lookup port. Asking changes nothing
// in the sidecar: no LRU entry, and no counter.
import * as z from 'zod';
import { Problem, quote } from '../base/problem.ts';
import { MiB } from '../base/units.ts';
import { splitKeyText } from '../table/key.ts';
import type { Table } from '../table/table.ts';

/** Of one key's rows, as JSON. */
export const MAX_SHOWN_BYTES: number = MiB;

const keyRowsSchema = z.object({
  count: z.int().min(0),
  /** Each as the JSON text that a lookup gives, since a parser would round a BIGINT. Absent past MAX_SHOWN_BYTES. */
  rows: z.array(z.string()).optional(),
});

export const inspectionSchema = z.object({
  columns: z.array(z.string()),
  /** No row can have the key, since it is out of its type's range. */
  impossible: z.boolean().optional(),
  /** Absent with an `error`, and if memory has no answer, so that a lookup reads the source. */
  found: keyRowsSchema.optional(),
  /** What a lookup would fail with. */
  error: z.object({ reason: z.string(), message: z.string() }).optional(),

  /** In memory, of an LRU's entry: its age, if it has an end, and whether only `staleIfError` still allows it. */
  entry: z.object({ ageSeconds: z.number().optional(), expired: z.boolean() }).optional(),
  /** In memory, of a miss: `cache.onMiss` takes a lookup further, or would if no hold were in force. */
  onMiss: z.enum(['Source', 'Wait', 'held']).optional(),

  /** In the source, of a miss: it has a row for which `where` is not true. That row itself is never shown. */
  filtered: z.boolean().optional(),
  /** In the source: the key may have more rows than those, which `onTooManyRows` has cut. */
  cut: z.boolean().optional(),
  /** In the source, if it gave no row: keys with rows that differ only in letter case, accents, blanks or leading zeros. */
  similar: z.array(z.string()).optional(),
});

export type Inspection = z.output<typeof inspectionSchema>;
export type KeyRows = z.output<typeof keyRowsSchema>;

/** The parts of a key as a person writes it. Throws BadKey if some are missing, since that must not look like a miss. */
export function splitWholeKey(table: Pick<Table, 'name'> & { key: { name: string }[] }, text: string): string[] {
  const parts = splitKeyText(table as Table, text);
  if (parts.length === table.key.length) return parts;
  const names = table.key.map(({ name }) => name).join(':');
  throw new Problem('BadKey', `${quote(text)} is no whole key; write it as ${names}`, table.name);
}
