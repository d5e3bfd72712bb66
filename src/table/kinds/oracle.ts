import * as z from 'zod';
import { isScalar } from '../../value/column-type.ts';
import { exactlyOneOf, text } from '../fields.ts';
import { noLengths, onlyTypes, type SourceKind, USUAL_DEFAULTS } from './kind.ts';
import { oracleUrlError, usesOnlyTls } from './oracle-url.ts';
import { selectionRule, sqlFields } from './sql.ts';
import { ORACLE_SYNTAX } from './sql-syntaxes.ts';

const schema = z
  .strictObject({
    url: text('jdbc:oracle:thin:@ followed by host:port:SID, //host:port/service or a descriptor.', 4096).superRefine(
      (url, context) => {
        const error = oracleUrlError(url);
        if (error) context.addIssue(error);
      },
    ),
    ...sqlFields,
  })
  .meta(exactlyOneOf(['table', 'query']));

export const oracle: SourceKind<z.output<typeof schema>> = {
  title: 'Oracle',
  schema,
  description: 'A table in Oracle.',
  rules: [noLengths, onlyTypes(isScalar, 'an Oracle table has no ARRAY or ROW columns'), selectionRule(ORACLE_SYNTAX)],
  syntax: ORACLE_SYNTAX,
  defaults: USUAL_DEFAULTS,
  server: ({ url }) => [url],
  traits: ({ url }) => ({
    scan: true,
    probe: true,
    howToUseTls: usesOnlyTls(url)
      ? undefined
      : 'In source.oracle.url, write tcps:// or give each address PROTOCOL=TCPS',
  }),
};
