import * as z from 'zod';
import { LOG_LEVELS, type LogLevel } from '../base/log.ts';
import { Problem } from '../base/problem.ts';
import { fetchMemoryOf, poolOfGrants } from '../migrations/container.ts';
import { DEFAULT_PORTS } from '../protocol/container.ts';
import type { DataFolder } from '../store/disk.ts';
import { check, formatErrors } from '../table/field-error.ts';

/** What injection tells a sidecar. */
export interface Settings {
  tables: string[];
  ordersFolder: string;
  secretsFolder: string;
  data: DataFolder;
  lookupHost: string;
  podHost: string;
  ports: Record<keyof typeof DEFAULT_PORTS, number>;
  /** The share of each partitioned table that the pod's ordinal claims. */
  share?: { share: number; of: number };
  /** Where the container's memory limit can be read, how much of it is not for tables, and what that lacks to fetch keys. */
  memory?: { limitFile: string; base: number; fetch: number };
  /** The memory for tables, if the container cannot read its limit. */
  pool?: number;
  /** In cores. */
  cpuLimit?: number;
  keeper: boolean;
  logLevel: LogLevel;
}

const whole = (min: number, max: number): z.ZodType<number, string> =>
  z
    .string()
    .refine((text) => /^\d+$/.test(text) && +text >= min && +text <= max, `must be a number from ${min} to ${max}`)
    .transform(Number);

const port = whole(0, 65_535);

const environmentSchema = z
  .object({
    DIMTABLE_TABLES: z.string().regex(/^[a-z0-9][-a-z0-9.]*(,[a-z0-9][-a-z0-9.]*)*$/, 'must be a list like a,b'),
    DIMTABLE_GRANTS: z.string().optional(),
    DIMTABLE_ORDERS_DIR: z.string(),
    DIMTABLE_SECRETS_DIR: z.string(),
    DIMTABLE_DATA_DIR: z.string(),
    DIMTABLE_LOOKUP_HOST: z.string().default('127.0.0.1'),
    DIMTABLE_POD_IP: z.string(),
    DIMTABLE_HTTP_PORT: port.default(DEFAULT_PORTS.http),
    DIMTABLE_REDIS_PORT: port.default(DEFAULT_PORTS.redis),
    DIMTABLE_STATUS_PORT: port.default(DEFAULT_PORTS.status),
    DIMTABLE_PEER_PORT: port.default(DEFAULT_PORTS.peer),
    DIMTABLE_SHARES: whole(1, 2 ** 31 - 1).optional(),
    DIMTABLE_POD_INDEX: z.string().optional(),
    DIMTABLE_MEMORY_LIMIT_FILE: z.string().optional(),
    DIMTABLE_BASE_MEMORY: whole(0, Number.MAX_SAFE_INTEGER).optional(),
    DIMTABLE_FETCH_MEMORY: whole(0, Number.MAX_SAFE_INTEGER).optional(),
    DIMTABLE_CPU_LIMIT: whole(1, Number.MAX_SAFE_INTEGER).optional(),
    DIMTABLE_KEEPER: z.enum(['true', 'false']).optional(),
    DIMTABLE_MAP_SNAPSHOTS: z.enum(['true', 'false']).optional(),
    DIMTABLE_LOG_LEVEL: z.enum(LOG_LEVELS, `must be one of ${LOG_LEVELS.join(', ')}`).default('info'),
  })
  .refine((env) => env.DIMTABLE_SHARES === undefined || ordinalOf(env.DIMTABLE_POD_INDEX) !== undefined, {
    path: ['DIMTABLE_POD_INDEX'],
    error: 'must end in an ordinal: dimtable.io/shares is for the pods of a StatefulSet or an indexed Job',
  });

export function readSettings(environment: Record<string, string | undefined>): Settings {
  const set = Object.fromEntries(Object.entries(environment).filter(([, value]) => value));
  const { value: env, errors } = check(environmentSchema, set);
  if (errors)
    throw new Problem('BadRequest', `the environment is not one that injection makes: ${formatErrors(errors)}`);
  const { DIMTABLE_SHARES: of, DIMTABLE_MEMORY_LIMIT_FILE: limitFile, DIMTABLE_BASE_MEMORY: base } = env;
  const keeper = env.DIMTABLE_KEEPER === 'true';
  return {
    tables: [...new Set(env.DIMTABLE_TABLES.split(','))],
    ordersFolder: env.DIMTABLE_ORDERS_DIR,
    secretsFolder: env.DIMTABLE_SECRETS_DIR,
    data: { path: env.DIMTABLE_DATA_DIR, durable: keeper, mapped: env.DIMTABLE_MAP_SNAPSHOTS === 'true' },
    lookupHost: env.DIMTABLE_LOOKUP_HOST,
    podHost: env.DIMTABLE_POD_IP,
    ports: {
      http: env.DIMTABLE_HTTP_PORT,
      redis: env.DIMTABLE_REDIS_PORT,
      status: env.DIMTABLE_STATUS_PORT,
      peer: env.DIMTABLE_PEER_PORT,
    },
    share: of === undefined ? undefined : { share: (ordinalOf(env.DIMTABLE_POD_INDEX) as number) % of, of },
    memory:
      limitFile === undefined || base === undefined
        ? undefined
        : { limitFile, base, fetch: fetchMemoryOf(base, env.DIMTABLE_FETCH_MEMORY) },
    pool: limitFile === undefined ? poolOfGrants(env.DIMTABLE_GRANTS) : undefined,
    cpuLimit: env.DIMTABLE_CPU_LIMIT && env.DIMTABLE_CPU_LIMIT / 1000,
    keeper,
    logLevel: env.DIMTABLE_LOG_LEVEL,
  };
}

function ordinalOf(index = ''): number | undefined {
  const digits = /(?:^|-)(\d{1,10})$/.exec(index)?.[1];
  return digits === undefined ? undefined : Number(digits);
}
