// What the catalog says of a table whose rows are read from the log. By default the log has no names, signs or character sets.
import { printable } from '../../../base/problem.ts';
import type { Query } from '../connection.ts';
import { errorNumber } from '../errors.ts';
import { textLiteral } from '../key-parts.ts';
import { quoteName } from '../names.ts';
import { refusal } from './set-up.ts';
import { type TableName, type Token, tableAt, tokensOf } from './tokens.ts';

export interface CatalogColumn {
  name: string;
  /** Its place in a row, from 0. */
  position: number;
  /** Like `int`, and like `int(5) unsigned`. */
  dataType: string;
  columnType: string;
  charset?: string;
  bytesPerCharacter?: number;
  isPrimary: boolean;
  isVirtual: boolean;
}

export interface ForeignKey {
  /** In lower case, as `referenced` is. */
  columns: string[];
  parent: TableName;
  referenced: string[];
  /** What becomes of a row when its parent row is deleted, if anything. */
  onDelete?: 'delete' | 'update';
  /** Whether a row changes with the columns that it refers to. */
  onUpdate: boolean;
}

export interface CatalogTable {
  name: TableName;
  /** For messages, and for SQL. */
  title: string;
  sql: string;
  /** Like `BASE TABLE` or `VIEW`. */
  type: string;
  engine: string;
  columns: CatalogColumn[];
}

const ACCESS_DENIED = 1142;

/** Undefined if there is no such table, or the user may not see it. */
export async function readTable(name: TableName, query: Query): Promise<CatalogTable | undefined> {
  const named = `table_schema = ${textLiteral(name[0])} AND table_name = ${textLiteral(name[1])}`;
  const [found] = (await query(`SELECT table_type, engine FROM information_schema.tables WHERE ${named}`)).rows;
  if (!found) return undefined;
  const widest =
    'SELECT maxlen FROM information_schema.character_sets s WHERE s.character_set_name = c.character_set_name';
  const { rows } = await query(`SELECT column_name, ordinal_position, data_type, column_type, character_set_name,
    (${widest}), column_key, extra FROM information_schema.columns c WHERE ${named} ORDER BY ordinal_position`);
  const columns = rows.map(([column, position, dataType, columnType, charset, width, key, extra]) => ({
    name: column as string,
    position: Number(position) - 1,
    dataType: dataType as string,
    columnType: columnType as string,
    charset: charset ?? undefined,
    bytesPerCharacter: Number(width),
    isPrimary: key === 'PRI',
    isVirtual: /VIRTUAL/i.test(extra ?? ''),
  }));
  const [title, sql] = [printable(name.join('.')), name.map(quoteName).join('.')];
  return { name, title, sql, type: found[0] ?? '', engine: found[1] ?? '', columns };
}

/** MariaDB's information_schema hides a foreign key's rules from a user who may only read, so the definition is read. */
export async function readForeignKeys({ name, title, sql }: CatalogTable, query: Query): Promise<ForeignKey[]> {
  const { rows } = await query(`SHOW CREATE TABLE ${sql}`).catch((error) => {
    if (errorNumber(error) !== ACCESS_DENIED) throw error;
    throw refusal(`the user may read only some columns of ${title}, so its foreign keys are hidden`, [grantOn(name)]);
  });
  const tokens = [...tokensOf(rows[0]?.[1] ?? '')];
  return tokens.flatMap(({ code }, at) =>
    code === 'FOREIGN' && tokens[at + 1]?.code === 'KEY' ? [foreignKeyOf(tokens.slice(at), name[0])] : [],
  );
}

export function grantOn(name: TableName): string {
  return `GRANT SELECT ON ${name.map(quoteName).join('.')} TO <user>`;
}

/** From `FOREIGN KEY (a, b) REFERENCES t (c, d) ON DELETE CASCADE`, and whatever follows it. */
function foreignKeyOf(tokens: Token[], schema: string): ForeignKey {
  const codes = tokens.map(({ code }) => code);
  const listAfter = (at: number): string[] =>
    tokens
      .slice(codes.indexOf('(', at), codes.indexOf(')', at))
      .flatMap(({ kind, text }) => (kind === 'sign' ? [] : text.toLowerCase()));
  const references = codes.indexOf('REFERENCES');
  const [rules = ''] = codes
    .slice(codes.indexOf(')', references) + 1)
    .join(' ')
    .split(/[,)]/, 1);
  return {
    columns: listAfter(0),
    parent: tableAt(tokens, references + 1, schema),
    referenced: listAfter(references),
    onDelete: rules.includes('DELETE CASCADE') ? 'delete' : rules.includes('DELETE SET') ? 'update' : undefined,
    onUpdate: /UPDATE (CASCADE|SET)/.test(rules),
  };
}
