// The CRD of release 0.1.0 had defaults, so the API server wrote them into every table that it stored.
import type { FieldError } from '../table/field-error.ts';
import { type SharedSource, sourceRefOf } from '../table/shared-source.ts';

/** The stored defaults that decide which rows a Redis table reads. */
const STORED_REDIS_DEFAULTS = { port: 6379, db: 0, cluster: false };

/** Refuses the stored defaults that a table keeps as it gains a `ref`, unless its source is known to agree with them. */
export function keptDefaultErrors(before: unknown, after: unknown, shared?: SharedSource): FieldError[] {
  if (sourceRefOf(before) !== undefined) return [];
  const [old, own] = [before, after].map((spec) => Object(Object(spec).source?.redis));
  const lent = shared && { ...STORED_REDIS_DEFAULTS, ...Object(shared.fields.redis) };
  return Object.entries(STORED_REDIS_DEFAULTS)
    .filter(([name, value]) => old[name] === value && own[name] === value && lent?.[name] !== value)
    .map(([name, value]) => ({
      path: ['spec', 'source', 'redis', name],
      message: `${value} may be a stored default, and would override the DimensionSource's value. Remove it with kubectl edit, and if you mean it, set it again once the table has its ref`,
    }));
}
