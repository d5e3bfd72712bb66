import type * as z from 'zod';
import { parseAddress } from '../../base/address.ts';
import { text } from '../fields.ts';
import type { Rule } from './kind.ts';
import { readSql, type SqlSyntax } from './sql-text.ts';

const MAX_SQL = 32_768;
const QUERY_WORDS = ['SELECT', 'WITH', 'VALUES', 'TABLE'];

/** Which rows a SQL source has: those of `table` or `query`, for which `where` is true. */
export interface Selection {
  table?: string;
  where?: string;
  query?: string;
}

/** A kind's schema has each of these. The last two come last, since the order of fields enters `specHash`. */
export const sqlFields: Record<keyof Selection, z.ZodOptional<z.ZodString>> = {
  table: text('The table or view, with its schema if need be, like public.products.').optional(),
  where: text(
    'A condition in SQL. Rows for which it is not true are left out, under every policy.',
    MAX_SQL,
  ).optional(),
  query: text('One SELECT, in place of table. It is read as a subquery.', MAX_SQL).optional(),
};

/** `port` is the usual one, for the message. */
export function endpointField(port: number): z.ZodString {
  return text('The server, as host:port.').refine(
    (value) => parseAddress(value) !== undefined,
    `must be host:port, like db.example.com:${port}`,
  );
}

export function selectionRule(syntax: SqlSyntax): Rule<Selection> {
  return ({ source }) => {
    const path = ['source', (source as { kind?: string }).kind as string];
    if ((source.table === undefined) === (source.query === undefined)) {
      return [{ path, message: 'set exactly one of table, query' }];
    }
    return (['where', 'query'] as const).flatMap((field) => {
      const message = source[field] && sqlError(field, source[field], syntax);
      return message ? [{ path: [...path, field], message }] : [];
    });
  };
}

function sqlError(field: 'where' | 'query', sql: string, syntax: SqlSyntax): string | undefined {
  const { error, firstWord = '' } = readSql(sql, syntax);
  if (error) return error;
  if (field === 'where') return firstWord === 'WHERE' ? 'is the condition alone: leave out the word WHERE' : undefined;
  return QUERY_WORDS.includes(firstWord) ? undefined : 'must be one SELECT';
}
