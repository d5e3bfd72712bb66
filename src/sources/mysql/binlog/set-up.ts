// What a server needs before its binlog has every change. Each refusal has the SQL or the setting that mends it.
import { type Problem, printable } from '../../../base/problem.ts';
import { mismatch } from '../../sql/names.ts';
import type { Query } from '../connection.ts';
import { errorNumber } from '../errors.ts';
import { hasZstd, LACKS_ZSTD } from './events.ts';

/** The server's global variables, by name. One that it lacks is undefined. */
export type Settings = Record<string, string | undefined>;

const SETTINGS = [
  ...['version', 'basedir', 'log_bin', 'binlog_format', 'binlog_row_image', 'binlog_checksum', 'gtid_mode'],
  ...[
    'log_slave_updates',
    'log_replica_updates',
    'wsrep_on',
    'binlog_transaction_compression',
    'binlog_storage_engine',
  ],
  ...['lower_case_table_names', 'show_gipk_in_create_table_and_information_schema', 'server_id'],
];
const GTID_MODES = ['OFF', 'OFF_PERMISSIVE', 'ON_PERMISSIVE', 'ON'];
const PARSE_ERROR = 1064;
/** The errors for a global right that the user lacks. MariaDB answers a dump command as it does a wrong password. */
export const LACKS_RIGHT = [1227, 1045];
const GRANT = 'GRANT REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO <user>';
const NO_RIGHT = 'the user may not read the binlog';

/** Each step has a line of its own. */
export function refusal(what: string, steps: string[] = []): Problem {
  const lines = steps.map((step) => printable(/^[A-Z]{3}/.test(step) ? `Run: ${step};` : step));
  if (lines.length <= 1) return mismatch([what, ...lines].join('. '));
  return mismatch([`${what}. Take these steps in order, and stop at an error.`, ...lines].join('\n'));
}

export function noRight(): Problem {
  return refusal(NO_RIGHT, [GRANT]);
}

export function isMariaDb({ version = '' }: Settings): boolean {
  return /MariaDB/i.test(version);
}

/** The step that sets a variable for good. */
export function setting(settings: Settings, name: string, value: string): string {
  if (isRds(settings)) return `Set ${name} to ${value} in the parameter group`;
  if (!isMariaDb(settings) && !settings.version?.startsWith('5.')) return `SET PERSIST ${name} = ${value}`;
  return `SET GLOBAL ${name} = ${value} /* and in the server's option file */`;
}

function isRds({ basedir = '' }: Settings): boolean {
  return basedir.startsWith('/rdsdbbin/');
}

/** The one row of SHOW BINARY LOG STATUS, which has an older name too. */
export async function logStatus(query: Query): Promise<(string | null)[]> {
  return (await eitherOf('SHOW BINARY LOG STATUS', 'SHOW MASTER STATUS', query))[0] ?? [];
}

/** Refuses a server whose binlog cannot be followed exactly, with all that is wrong at once. It changes nothing. */
export async function checkServer(query: Query): Promise<Settings> {
  const names = SETTINGS.map((name) => `'${name}'`);
  const { rows } = await query(`SHOW GLOBAL VARIABLES WHERE variable_name IN (${names})`);
  const settings: Settings = Object.fromEntries(rows);
  if (!isMariaDb(settings) && settings.gtid_mode === undefined) {
    throw refusal('the server has no binlog like that of MySQL or MariaDB. Use follow.column');
  }
  const faults = faultsOf(settings);
  try {
    faults.push(...(await omissionsOf(settings, query)));
  } catch (error) {
    if (!LACKS_RIGHT.includes(errorNumber(error) ?? 0)) throw error;
    faults.push({ what: NO_RIGHT, steps: [GRANT] });
  }
  if (faults.length === 0) return settings;
  const steps = faults.flatMap((fault) => fault.steps);
  const managed =
    isRds(settings) || steps.every((step) => step === GRANT)
      ? ''
      : ". On a managed service, set the instance's parameters of the same names";
  throw refusal(faults.map(({ what }) => what).join('; ') + managed, steps);
}

export function serverWarnings(settings: Settings): string[] {
  if (settings.binlog_checksum !== 'NONE') return [];
  return ['binlog_checksum is NONE, so a damaged event of the binlog may go unnoticed. Set it to CRC32'];
}

interface Fault {
  what: string;
  steps: string[];
}

function faultsOf(settings: Settings): Fault[] {
  const { log_bin, binlog_format, gtid_mode = 'ON', binlog_transaction_compression, binlog_storage_engine } = settings;
  const faults: Fault[] = [];
  const add = (what: string, ...steps: string[]) => faults.push({ what, steps });
  if (log_bin !== 'ON') {
    const onRds = 'Turn on automated backups, or on Aurora set binlog_format to ROW, and reboot';
    add('the server writes no binlog', isRds(settings) ? onRds : restartWith('with log_bin and a server_id'));
  } else if (settings.server_id === '0') add('server_id is 0', setting(settings, 'server_id', '1'));
  if (binlog_format !== 'ROW') {
    const what = `binlog_format is ${binlog_format}, and must be ROW, which a session takes when it connects`;
    add(what, setting(settings, 'binlog_format', 'ROW'));
  }
  if (gtid_mode !== 'ON') {
    // The mode moves one step at a time.
    const modes = isRds(settings) ? ['ON'] : GTID_MODES.slice(GTID_MODES.indexOf(gtid_mode) + 1);
    add(
      `gtid_mode is ${gtid_mode}, and must be ON, on each of its replicas too, step by step`,
      setting(settings, 'enforce_gtid_consistency', 'ON'),
      ...modes.map((mode) => setting(settings, isRds(settings) ? 'gtid-mode' : 'gtid_mode', mode)),
    );
  }
  if (binlog_transaction_compression === 'ON' && !hasZstd()) {
    add(`${LACKS_ZSTD}, or turn compression off`, setting(settings, 'binlog_transaction_compression', 'OFF'));
  }
  if (binlog_storage_engine) add('the binlog is kept in InnoDB', restartWith('without binlog_storage_engine'));
  return faults;
}

/** Settings under which the server leaves changes out of its binlog. */
async function omissionsOf(settings: Settings, query: Query): Promise<Fault[]> {
  const faults: Fault[] = [];
  const [, , only, ignored] = await logStatus(query);
  if (only || ignored) {
    // A filter judges a statement by the session's database, so any filter can hide a TRUNCATE of any table.
    const what = 'the binlog has a filter, which can leave out a TRUNCATE or an ALTER of any table';
    faults.push({ what, steps: [restartWith('without binlog-do-db and binlog-ignore-db')] });
  }
  const name = settings.log_replica_updates === undefined ? 'log_slave_updates' : 'log_replica_updates';
  if (settings[name] === 'OFF' && (await isReplica(settings, query))) {
    const what = 'the server is a replica that does not log what it replicates';
    faults.push({ what, steps: [`${restartWith(`with ${name} = ON`)}, or follow its primary`] });
  }
  return faults;
}

/** MariaDB shows a stopped replica only to a user with one more right. Each question notices when that one starts. */
async function isReplica(settings: Settings, query: Query): Promise<boolean> {
  if (!isMariaDb(settings)) return (await eitherOf('SHOW REPLICA STATUS', 'SHOW SLAVE STATUS', query)).length > 0;
  const [[, running = '0'] = []] = (await query("SHOW GLOBAL STATUS LIKE 'Slaves_running'")).rows;
  return settings.wsrep_on === 'ON' || running !== '0';
}

function restartWith(options: string): string {
  return `Restart the server ${options} in its option file`;
}

async function eitherOf(sql: string, older: string, query: Query): Promise<(string | null)[][]> {
  const result = query(sql).catch((error) =>
    errorNumber(error) === PARSE_ERROR ? query(older) : Promise.reject(error),
  );
  return (await result).rows;
}
