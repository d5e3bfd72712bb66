import { mkdtempSync, rmSync } from 'node:fs';
import { access, constants, mkdir } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { type Command, Option } from 'commander';
import { createLog, LOG_LEVELS, type Log, type LogLevel } from '../base/log.ts';
import { messageOf, Problem } from '../base/problem.ts';
import { DEFAULT_PORTS } from '../protocol/container.ts';
import { LocalPod } from '../sidecar/local-pod.ts';
import { countFlag } from './flags.ts';
import { followManifests } from './served-files.ts';
import { runUntilSignal } from './until-signal.ts';

const LOOPBACK = '127.0.0.1';

interface Options {
  filename: string[];
  httpPort: number;
  redisPort: number;
  statusPort: number;
  dataDir?: string;
  logLevel: LogLevel;
}

const HELP = `
It follows edits of the files. All ports are on ${LOOPBACK}; 0 picks a free one, and the log says which.

Example:
  dimtable serve -f products.yaml -f secret.yaml
  curl 'http://${LOOPBACK}:${DEFAULT_PORTS.http}/v1/tables/products/row?id=42'`;

export function define(command: Command): void {
  const port = countFlag(0, 65_535);
  command
    .requiredOption('-f, --filename <file...>', 'tables and their Secrets: files, folders, or - for standard input')
    .option('--http-port <port>', 'for lookups over HTTP', port, DEFAULT_PORTS.http)
    .option('--redis-port <port>', 'for lookups over the Redis protocol', port, DEFAULT_PORTS.redis)
    .option('--status-port <port>', 'for /healthz, /readyz, /status and /metrics', port, DEFAULT_PORTS.status)
    .option('--data-dir <folder>', 'keep the snapshots here, for Flink and Spark to map')
    .addOption(new Option('--log-level <level>', 'the least that is logged').choices(LOG_LEVELS).default('info'))
    .addHelpText('after', HELP)
    .action(serve);
}

async function serve({ filename, httpPort, redisPort, statusPort, dataDir, logLevel }: Options): Promise<void> {
  const log = createLog(logLevel);
  const given = dataDir === undefined ? undefined : await writableFolder(dataDir);
  let temporary: string | undefined;
  const pod = new LocalPod(log, Date.now, ({ cache }) => {
    if (given || cache.storage !== 'Disk') return given;
    temporary ??= temporaryFolder(log);
    return temporary;
  });
  await runUntilSignal(log, async () => {
    await followManifests(filename, {
      apply: (manifests) => {
        log.info('read the manifests', { tables: manifests.tables.map(({ name }) => name) });
        pod.apply(manifests);
      },
      refuse: (error) => log.error(`ignored an edit: ${messageOf(error)}`),
    });
    const wanted = { http: httpPort, redis: redisPort, status: statusPort };
    const ports = await pod.listen({ lookupHost: LOOPBACK, statusHost: LOOPBACK, ports: wanted });
    log.info('listening', { url: `http://${LOOPBACK}:${ports.http}/v1/tables`, ports });
  });
}

/** A folder that goes with the process. On Linux, /tmp is often held in memory, and /var/tmp is not. */
function temporaryFolder(log: Log): string {
  const parent = process.platform === 'linux' ? process.env.TMPDIR || '/var/tmp' : tmpdir();
  try {
    const path = resolve(mkdtempSync(join(parent, 'dimtable-')));
    process.on('exit', () => rmSync(path, { recursive: true, force: true, maxRetries: 3 }));
    // A terminal that is closed would otherwise end the process with no exit event.
    process.on('SIGHUP', () => process.exit(129));
    log.info('made a temporary folder for the tables on Disk', { path });
    return path;
  } catch (error) {
    throw new Problem(
      'BadRequest',
      `a table with storage: Disk needs a folder, so set --data-dir: ${messageOf(error)}`,
    );
  }
}

/** Gives its absolute path, since a job has another working folder. */
async function writableFolder(path: string): Promise<string> {
  try {
    await mkdir(path, { recursive: true });
    await access(path, constants.W_OK);
    return resolve(path);
  } catch (error) {
    throw new Problem('BadRequest', `--data-dir cannot be written: ${messageOf(error)}`);
  }
}
