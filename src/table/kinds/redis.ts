import * as z from 'zod';
import { type Address, parseAddress } from '../../base/address.ts';
import { isScalar } from '../../value/column-type.ts';
import type { Column } from '../column.ts';
import type { FieldError } from '../field-error.ts';
import { cel, count, spelled, text, word } from '../fields.ts';
import { noLengths, REDIS_FORMATS, type RedisLayout, type Rule, type SourceKind, USUAL_DEFAULTS } from './kind.ts';

const SENTINEL_PORT = 26_379;

const ONE_SERVER = 'set exactly one of host, sentinel';
const ONE_DATABASE = 'a Redis Cluster has only database 0';
const NO_SENTINEL = 'a Redis Cluster has no sentinels';

const schema = z
  .strictObject({
    host: text("The server's name or address. In cluster mode, any node's.")
      .refine(
        (host) => /^([\w.-]+|[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*)$/i.test(host),
        'must be a host name or an address, with no scheme, user or port',
      )
      .optional(),
    port: count("The server's port.", 1, 65_535).default(6379),
    db: count('The number of the database.', 0, 2 ** 31 - 1).default(0),
    cluster: z.boolean().default(false).describe('Whether the server is a node of a Redis Cluster.'),
    hashName: text('Read the fields of this one hash, not plain keys.').optional(),
    keyPrefix: text('Text that stands before each key, or each field of hashName.').optional(),
    tls: z.boolean().default(false).describe('Whether to connect with TLS, and verify the server.'),
    format: word(
      'How a row is stored. string (the default): one value. json: an object whose members are the columns. hash: a ' +
        'hash whose fields are the columns. field: one field, named by the last key column, of the hash that the others name.',
      REDIS_FORMATS,
    ).optional(),
    keySeparator: text('Text that stands between the parts of a composite key. Unset: a colon.', 16).optional(),
    sentinel: z
      .strictObject({
        masterName: text('The name under which the sentinels watch the primary.'),
        addresses: z
          .array(
            text(`A sentinel, as host:port. The port defaults to ${SENTINEL_PORT}.`).refine(
              (address) => parseAddress(address, SENTINEL_PORT),
              'must be an address like sentinel-0.example.com:26379',
            ),
          )
          .min(1)
          .max(16)
          .describe('The sentinels, asked in turn.'),
      })
      .optional()
      .describe('Ask Redis Sentinel for the primary, in place of host and port.'),
  })
  .refine(({ host, sentinel }) => !host !== !sentinel, { error: ONE_SERVER })
  .refine(({ cluster, db }) => !cluster || db === 0, { path: ['db'], error: ONE_DATABASE })
  .refine(({ cluster, sentinel }) => !cluster || !sentinel, { path: ['sentinel'], error: NO_SENTINEL })
  .meta(
    cel(
      ['has(self.host) != has(self.sentinel)', ONE_SERVER],
      ['!self.cluster || self.db == 0', ONE_DATABASE],
      ['!self.cluster || !has(self.sentinel)', NO_SENTINEL],
    ),
  );

type Fields = z.output<typeof schema>;

function layoutOf({ db, format = 'string', keyPrefix = '', keySeparator = ':', hashName }: Fields): RedisLayout {
  return { db, format: spelled(format, REDIS_FORMATS), keyPrefix, keySeparator, hashName };
}

/** The servers that the spec itself names. */
export function seedsOf({ host = '', port, sentinel }: Fields): Address[] {
  return sentinel?.addresses.map((address) => parseAddress(address, SENTINEL_PORT) as Address) ?? [{ host, port }];
}

/** The columns that are read from what a key holds. The others are the key itself. */
export function valueColumns({ columns, key }: { columns: Column[]; key: Column[] }): Column[] {
  return columns.filter(({ index }) => key.every((part) => part.index !== index));
}

function holdsOneValue({ format }: RedisLayout): boolean {
  return format === 'string' || format === 'field';
}

const fitsFormat: Rule<Fields> = ({ source, columns, key }) => {
  const layout = layoutOf(source);
  const { format, hashName } = layout;
  const errors: FieldError[] = [];
  const add = (path: FieldError['path'], message: string) => errors.push({ path, message });
  if (holdsOneValue(layout) && columns.length !== key.length + 1) {
    const advice = 'for several, set source.redis.format to json or hash';
    add(['columns'], `a Redis table of the format ${format} has exactly one column outside its key; ${advice}`);
  }
  if (format === 'field' && key.length < 2) {
    add(['key'], 'with the format field, the key names a hash and then its field; for one fixed hash, use hashName');
  }
  if (hashName !== undefined && (format === 'hash' || format === 'field')) {
    add(['source', 'redis', 'hashName'], `with the format ${format}, the key names the hash`);
  }
  for (const { index, type } of format === 'json' ? [] : columns) {
    if (!isScalar(type)) add(['columns', index, 'type'], 'in Redis, only the format json can hold an ARRAY or a ROW');
  }
  return errors;
};

export const redis: SourceKind<Fields> = {
  title: 'Redis',
  schema,
  description: 'Strings, JSON or hashes in Redis.',
  rules: [noLengths, fitsFormat],
  celRules: [
    [
      "!has(self.source.redis) || !has(self.cache.policy) || self.cache.policy.lowerAscii() != 'all'",
      'a Redis table has the policy None or LRU',
    ],
  ],
  defaults: USUAL_DEFAULTS,
  normalize: (fields) => (fields.format ? { ...fields, format: layoutOf(fields).format } : fields),
  server: ({ host, port, cluster, tls, sentinel }) => [host, port, cluster, tls, sentinel],
  traits(fields) {
    const redisLayout = layoutOf(fields);
    const bareValue = holdsOneValue(redisLayout);
    const howToUseTls = fields.tls ? undefined : 'Set source.redis.tls to true';
    return { scan: false, probe: false, uniqueKeys: true, bareValue, redisLayout, howToUseTls };
  },
};
