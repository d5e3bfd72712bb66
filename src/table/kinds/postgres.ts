import * as z from 'zod';
import { type ColumnType, isScalar } from '../../value/column-type.ts';
import { exactlyOneOf, spelled, text, word } from '../fields.ts';
import { noLengths, onlyTypes, type SourceKind, USUAL_DEFAULTS } from './kind.ts';
import { endpointField, selectionRule, sqlFields } from './sql.ts';
import { POSTGRES_SYNTAX } from './sql-syntaxes.ts';
import { SSL_MODES } from './ssl-modes.ts';

const schema = z
  .strictObject({
    endpoint: endpointField(5432),
    database: text('The name of the database.'),
    table: sqlFields.table,
    sslMode: word(`How TLS is used, in libpq's terms: ${SSL_MODES.join(', ')}.`, SSL_MODES).default('prefer'),
    where: sqlFields.where,
    query: sqlFields.query,
  })
  .meta(exactlyOneOf(['table', 'query']));

function hasNoRow(type: ColumnType): boolean {
  return type.kind === 'ARRAY' ? hasNoRow(type.element) : isScalar(type);
}

export const postgres: SourceKind<z.output<typeof schema>> = {
  title: 'PostgreSQL',
  schema,
  description: 'A table in PostgreSQL.',
  rules: [noLengths, onlyTypes(hasNoRow, 'ROW is for HBase families only'), selectionRule(POSTGRES_SYNTAX)],
  syntax: POSTGRES_SYNTAX,
  defaults: USUAL_DEFAULTS,
  normalize: (fields) => ({ ...fields, sslMode: spelled(fields.sslMode, SSL_MODES) }),
  server: ({ endpoint }) => [endpoint],
  traits: () => ({ scan: true, probe: true }),
};

export const hologres: typeof postgres = { ...postgres, title: 'Hologres', description: 'A table in Hologres.' };
