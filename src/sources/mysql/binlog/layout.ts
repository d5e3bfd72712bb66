// All that is needed to find a table's keys in the log. A table that cannot be followed exactly is refused here.
import { quote } from '../../../base/problem.ts';
import type { Table } from '../../../table/table.ts';
import { StaleRelation } from '../../sql/dialect.ts';
import type { Query } from '../connection.ts';
import type { MysqlSpec } from '../errors.ts';
import { quoteName } from '../names.ts';
import { describe } from '../relation.ts';
import type { Session } from '../session.ts';
import type { Kind } from '../types.ts';
import { type Ancestor, readAncestors } from './cascades.ts';
import { type CatalogColumn, type CatalogTable, readTable } from './catalog.ts';
import { keyReader, type ValueReader } from './key-values.ts';
import { refusal, type Settings, setting } from './set-up.ts';
import type { TableName } from './tokens.ts';

export interface Layout {
  table: CatalogTable;
  /** For each key column: its place among the declared columns, and in a logged row. */
  key: { index: number; position: number; read: ValueReader }[];
  ancestors: Ancestor[];
  /** Whether the server takes `Products` and `products` for one table. */
  foldsCase: boolean;
}

export async function readLayout(declared: Table, session: Session, settings: Settings, query: Query): Promise<Layout> {
  const relation = await describe(declared, session, query);
  const table = await readTable(relation.name as TableName, query);
  if (!table) throw new StaleRelation();
  checkTable(table, settings);
  const keyColumns: CatalogColumn[] = [];
  const key: Layout['key'] = [];
  for (const [i, { index, type }] of declared.key.entries()) {
    const source = relation.key[i];
    const column = table.columns.find(({ name }) => quoteName(name) === source?.sql);
    if (!source || !column) throw new StaleRelation();
    keyColumns.push(column);
    key.push({ index, position: column.position, read: await keyReader(column, source, type.kind as Kind, query) });
  }
  checkFormats(table, keyColumns);
  checkImage(table, keyColumns, settings);

  const read = new Set(relation.columns.map(({ sql }) => sql.toLowerCase()));
  // A condition, or a generated column, may read any column.
  const readsAll =
    (declared.source as MysqlSpec).where !== undefined || table.columns.some(({ isVirtual }) => isVirtual);
  const ancestors = await readAncestors(table, (column) => readsAll || read.has(quoteName(column)), query);
  for (const { table, byUpdateOf } of ancestors) if (byUpdateOf.size > 0) checkFormats(table, []);
  return { table, key, ancestors, foldsCase: settings.lower_case_table_names !== '0' };
}

function checkTable({ title, sql, type, engine, columns }: CatalogTable, settings: Settings): void {
  if (type.includes('VIEW')) {
    throw refusal(
      `${title} is a view, and the binlog has only the changes of tables. Name its table, or use follow.column`,
    );
  }
  if (type !== 'BASE TABLE') {
    throw refusal(`${title} is of the type ${type}, which cannot be followed in the binlog. Use follow.column`);
  }
  if (engine !== 'InnoDB') {
    const what = `${title} has the engine ${quote(engine)}, and only InnoDB shows a commit in step with the binlog`;
    throw refusal(what, [`ALTER TABLE ${sql} ENGINE = InnoDB`]);
  }
  const shows = 'show_gipk_in_create_table_and_information_schema';
  if (settings[shows] === 'OFF' && !columns.some(({ isPrimary }) => isPrimary)) {
    throw refusal(`${title} may have a hidden first column, so its key cannot be found in the binlog`, [
      setting(settings, shows, 'ON'),
    ]);
  }
}

/** The log does not say how long a time with a fraction is in MariaDB's old format. */
function checkFormats({ title, sql, columns }: CatalogTable, key: CatalogColumn[]): void {
  const old = columns.find(
    (column) =>
      /^\w*time\w*(\(\d\))? \/\*/.test(column.columnType) && (key.includes(column) || column.columnType.includes('(')),
  );
  if (!old) return;
  const steps = ['SET GLOBAL mysql56_temporal_format = ON', `ALTER TABLE ${sql} FORCE`];
  throw refusal(
    `the column ${quote(old.name)} of ${title} has an old format, which cannot be read from the binlog`,
    steps,
  );
}

/** Every image has a row's old primary key. Only a full one has its other old values. */
function checkImage({ title, columns }: CatalogTable, key: CatalogColumn[], settings: Settings): void {
  const { binlog_row_image: image = 'FULL' } = settings;
  if (image.startsWith('FULL') || !columns.some(({ isPrimary }) => isPrimary)) return;
  const lacking = key.find(
    ({ isPrimary, dataType }) => !isPrimary && (image === 'MINIMAL' || /blob|text/.test(dataType)),
  );
  if (!lacking) return;
  const what = `the key column ${quote(lacking.name)} is outside the primary key of ${title}`;
  throw refusal(`${what}, so binlog_row_image = ${image} leaves out the key that a row had`, [
    setting(settings, 'binlog_row_image', 'FULL'),
  ]);
}
