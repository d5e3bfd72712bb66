import type * as z from 'zod';
import type { ColumnType } from '../../value/column-type.ts';
import type { Column, KeyColumn } from '../column.ts';
import type { FieldError } from '../field-error.ts';
import type { CelRule } from '../fields.ts';
import type { SqlSyntax } from './sql-text.ts';

export const POLICIES = ['None', 'LRU', 'ALL'] as const;
export type Policy = (typeof POLICIES)[number];

/** What is wrong between a table's fields. Paths start inside the spec. */
export type Rule<Fields = unknown> = (table: { source: Fields; columns: Column[]; key: KeyColumn[] }) => FieldError[];

/** What the rest of the code may know of a source. */
export interface Traits {
  /** It can be read whole, so it can have the policy ALL. */
  scan: boolean;
  /** It runs a user's query. */
  probe: boolean;
  /** A table's key is always the source's own primary key. */
  uniqueKeys?: boolean;
  /** Redis clients get the table's one value, not a row. */
  bareValue?: boolean;
  /** Where the rows lie in a Redis source. The table's `redisPort` answers in the same layout. */
  redisLayout?: RedisLayout;
  /** Set if the spec sends its login without TLS: the edit that turns TLS on. */
  howToUseTls?: string;
}

export const REDIS_FORMATS = ['string', 'json', 'hash', 'field'] as const;

export interface RedisLayout {
  db: number;
  format: (typeof REDIS_FORMATS)[number];
  keyPrefix: string;
  keySeparator: string;
  hashName?: string;
}

/** The only place that knows a kind of source, besides its folder in src/sources. */
export interface SourceKind<Fields> {
  /** The product's name, for messages. */
  title: string;
  /** The order of its fields enters a table's `specHash`. */
  schema: z.ZodType<Fields>;
  description: string;
  rules: Rule<Fields>[];
  /** Set for a kind that takes `where` and `query`. */
  syntax?: SqlSyntax;
  /** Those of its rules that the API server can check too. `self` is the whole spec. */
  celRules?: CelRule[];
  defaults: { policy: Policy; maxRetries: number; scanBatchSize: number };
  /** The key of a table that names none. */
  defaultKey?(columns: Column[]): Column[];
  /** Gives its fields their one spelling. */
  normalize?(fields: Fields): Fields;
  /** The fields that name the server. Logins with one Secret to one server share a gate. */
  server(fields: Fields): unknown[];
  traits(fields: Fields): Traits;
}

export const USUAL_DEFAULTS = { policy: 'None', maxRetries: 10, scanBatchSize: 5000 } as const;

export const noLengths: Rule = ({ columns }) =>
  columns
    .filter((column) => column.length !== undefined)
    .map(({ index }) => ({
      path: ['columns', index, 'length'],
      message: 'only a part of an HBase row key has a length',
    }));

export function onlyTypes(allowed: (type: ColumnType) => boolean, message: string): Rule {
  return ({ columns }) =>
    columns.filter(({ type }) => !allowed(type)).map(({ index }) => ({ path: ['columns', index, 'type'], message }));
}
