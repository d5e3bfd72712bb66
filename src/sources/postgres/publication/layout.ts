// What the catalog says of a followed table, and of the publications of its database.
import { StaleRelation } from '../../sql/dialect.ts';
import type { Query } from '../catalog.ts';
import { withTree } from '../epoch.ts';

export interface Layout {
  /** The followed table, and then its partitions or heirs at any depth. */
  tree: [Member, ...Member[]];
  /** The tree's tables, and those of which the followed table is a partition. */
  byId: Map<number, Member>;
  publications: Publication[];
  /** Whether the database has a logical slot that is not dimtable's. No catalog says which publications a slot reads. */
  hasSubscribers: boolean;
  /** As server_version_num writes it. */
  version: number;
}

export interface Member {
  id: number;
  /** As SQL writes it, with its schema: whoever runs the advice may have another search_path. */
  sql: string;
  name: string;
  schema: number;
  kind: string;
  isLogged: boolean;
  inTree: boolean;
  hasChildren: boolean;
  /** The table of which it is a partition. */
  parent: number | null;
  /** pg_class's letter: default, nothing, full or index. */
  identity: 'd' | 'n' | 'f' | 'i';
  /** Its generated columns, by kind. */
  stored: string[];
  virtual: string[];
  /** The indexes that can be a replica identity, the primary key first. */
  indexes: { sql: string; columns: string[]; isPrimary: boolean; isIdentity: boolean }[];
}

export interface Publication {
  name: string;
  allTables: boolean;
  schemas: number[];
  /** The tables of `byId` that it lists. `filtered` has the columns that a row filter reads. */
  entries: Map<number, { columns?: string[] | null; filtered?: string[] | null }>;
  /** Whether it lists a table outside the tree. */
  listsOthers: boolean;
  /** Whether it has updates or deletes, for which a table needs a replica identity. */
  needsIdentity: boolean;
  hasEveryChange: boolean;
  viaRoot: boolean;
  /** Whether publish_generated_columns is stored. */
  sendsStored: boolean;
}

/**
 * Follows `withTree`, and defines `above`: the table, and those of which it is a partition. Without the limit the planner
 * expects thousands of rows, and reads all of pg_class.
 */
export const ABOVE = `, above (id) AS ((SELECT id FROM tree WHERE root LIMIT 1) UNION ALL SELECT inhparent
  FROM pg_catalog.pg_inherits JOIN above ON inhrelid = id JOIN pg_catalog.pg_class c ON c.oid = id WHERE relispartition)`;

// A catalog's row is read through JSON wherever an older server lacks the column.
const generated = (kind: string) => `ARRAY(SELECT attname FROM pg_catalog.pg_attribute a WHERE attrelid = c.oid
  AND atthasdef AND NOT attisdropped AND pg_catalog.to_jsonb(a) ->> 'attgenerated' = '${kind}')`;
const INDEXED = 'FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum = ANY (indkey[0:indnkeyatts - 1])';

const MEMBERS = `SELECT pg_catalog.json_build_object('id', c.oid::int8, 'sql', pg_catalog.format('%I.%I', nspname, relname),
    'name', relname, 'schema', n.oid::int8, 'kind', relkind, 'isLogged', relpersistence = 'p',
    'inTree', c.oid IN (SELECT id FROM tree), 'hasChildren', relhassubclass, 'identity', relreplident,
    'parent', (SELECT inhparent::int8 FROM pg_catalog.pg_inherits WHERE inhrelid = c.oid AND relispartition),
    'stored', ${generated('s')}, 'virtual', ${generated('v')},
    'indexes', ARRAY(SELECT pg_catalog.json_build_object('sql', pg_catalog.quote_ident(i.relname),
        'columns', ARRAY(SELECT attname ${INDEXED}), 'isPrimary', indisprimary, 'isIdentity', indisreplident)
      FROM pg_catalog.pg_index JOIN pg_catalog.pg_class i ON i.oid = indexrelid
      WHERE indrelid = c.oid AND indisunique AND indimmediate AND indisvalid AND indpred IS NULL AND indexprs IS NULL
        AND NOT EXISTS (SELECT ${INDEXED} AND NOT attnotnull) ORDER BY indisprimary DESC, indexrelid))
  FROM (SELECT id FROM tree UNION SELECT id FROM above) AS members JOIN pg_catalog.pg_class c ON c.oid = id
    JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
  ORDER BY c.oid = $1 DESC, c.oid`;

// A row filter is stored as a tree of nodes, in which a column is `:varattno 3`.
const ENTRIES = `ARRAY(SELECT pg_catalog.json_build_array(prrelid::int8, pg_catalog.json_build_object(
    'columns', (SELECT pg_catalog.json_agg(attname) FROM pg_catalog.pg_attribute
      WHERE attrelid = prrelid AND entry -> 'prattrs' @> pg_catalog.to_jsonb(attnum)),
    'filtered', CASE WHEN entry ->> 'prqual' IS NOT NULL THEN ARRAY(SELECT attname FROM pg_catalog.pg_attribute
      WHERE attrelid = prrelid AND pg_catalog.strpos(entry ->> 'prqual', ':varattno ' || attnum || ' ') > 0) END))
  FROM pg_catalog.pg_publication_rel r, pg_catalog.to_jsonb(r) AS entry
  WHERE prpubid = p.oid AND prrelid IN (SELECT id FROM tree UNION SELECT id FROM above))`;
const SCHEMAS = 'SELECT pnnspid::int8 FROM pg_catalog.pg_publication_namespace WHERE pnpubid = p.oid';

const publicationsFor = (version: number) => `SELECT pg_catalog.json_build_object('name', pubname,
    'allTables', puballtables, 'schemas', ARRAY(${version >= 150_000 ? SCHEMAS : 'SELECT 0 WHERE false'}),
    'entries', ${ENTRIES},
    'listsOthers', EXISTS (SELECT FROM pg_catalog.pg_publication_rel
      WHERE prpubid = p.oid AND prrelid NOT IN (SELECT id FROM tree)),
    'needsIdentity', pubupdate OR pubdelete, 'hasEveryChange', pubinsert AND pubupdate AND pubdelete AND pubtruncate,
    'viaRoot', options @> '{"pubviaroot": true}', 'sendsStored', options @> '{"pubgencols": "s"}')
  FROM pg_catalog.pg_publication p, pg_catalog.to_jsonb(p) AS options ORDER BY p.oid`;

const DATABASE = `SELECT pg_catalog.current_setting('server_version_num'), EXISTS (SELECT FROM pg_catalog.pg_replication_slots
  WHERE database = pg_catalog.current_database() AND NOT (temporary AND slot_name ~ '^dimtable_'))`;

export async function readLayout(tableId: number, query: Query): Promise<Layout> {
  const objects = async (select: string, values?: string[]) => {
    const { rows } = await query({ text: `${withTree([tableId])}${ABOVE} ${select}`, values });
    return rows.map(([json]) => JSON.parse(json as string));
  };
  const [[version, hasSubscribers] = []] = (await query({ text: DATABASE })).rows;
  const members: Member[] = await objects(MEMBERS, [String(tableId)]);
  const [root, ...rest] = members.filter(({ inTree }) => inTree);
  if (!root) throw new StaleRelation();
  const publications = await objects(publicationsFor(Number(version)));
  return {
    tree: [root, ...rest],
    byId: new Map(members.map((member) => [member.id, member])),
    publications: publications.map((each) => ({ ...each, entries: new Map(each.entries) })),
    hasSubscribers: hasSubscribers === 't',
    version: Number(version),
  };
}
