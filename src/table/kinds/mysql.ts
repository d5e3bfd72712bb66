import * as z from 'zod';
import { isScalar } from '../../value/column-type.ts';
import { exactlyOneOf, text, word } from '../fields.ts';
import { noLengths, onlyTypes, type SourceKind, USUAL_DEFAULTS } from './kind.ts';
import { endpointField, selectionRule, sqlFields } from './sql.ts';
import { MYSQL_SYNTAX } from './sql-syntaxes.ts';
import { libpqMode, MYSQL_MODES, SSL_MODES } from './ssl-modes.ts';

const schema = z
  .strictObject({
    endpoint: endpointField(3306),
    database: text('The name of the database.'),
    table: sqlFields.table,
    sslMode: word("How TLS is used, in libpq's terms or MySQL's. Default prefer.", [
      ...SSL_MODES,
      ...Object.keys(MYSQL_MODES),
    ]).optional(),
    where: sqlFields.where,
    query: sqlFields.query,
  })
  .meta(exactlyOneOf(['table', 'query']));

export const mysql: SourceKind<z.output<typeof schema>> = {
  title: 'MySQL',
  schema,
  description: 'A table in MySQL or MariaDB.',
  rules: [noLengths, onlyTypes(isScalar, 'a MySQL table has no ARRAY or ROW columns'), selectionRule(MYSQL_SYNTAX)],
  syntax: MYSQL_SYNTAX,
  defaults: USUAL_DEFAULTS,
  normalize: (fields) => ({ ...fields, sslMode: libpqMode(fields.sslMode) }),
  server: ({ endpoint }) => [endpoint],
  traits: () => ({ scan: true, probe: true }),
};
