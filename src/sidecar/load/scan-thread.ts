import { Worker } from 'node:worker_threads';
import { messageOf, Problem } from '../../base/problem.ts';
import { MiB, type Millis, SECOND } from '../../base/units.ts';
import { freeSnapshot } from '../../snapshot/snapshot.ts';
import type { Logins } from '../../sources/credentials/logins.ts';
import {
  type FromWorker,
  problemOf,
  type ScanRequest,
  type ScanResult,
  type ToWorker,
  type WorkerData,
} from './messages.ts';
import type { RunningLoad } from './pool.ts';
import { serveAccount } from './shared-account.ts';

export interface ScanOptions extends ScanRequest {
  logins: Logins;
  signal: AbortSignal;
  running: RunningLoad;
}

/** The time for a worker to cancel its query and close its connection, before it is ended by force. */
const ABORT_TIMEOUT: Millis = 4 * SECOND;

// The snapshot lies outside the heap, which holds the driver and one batch of rows.
const MIN_HEAP_MIB = 128;
const YOUNG_HEAP_MIB = 6;

/**
 * Scans a table into a snapshot, in a thread of its own. It settles when that thread is gone and its memory is free,
 * and rejects with a Problem, or with the signal's reason.
 */
export async function scanInThread({ logins, signal, running, ...request }: ScanOptions): Promise<ScanResult> {
  signal.throwIfAborted();
  const { table } = request;
  const heap = Math.max(MIN_HEAP_MIB, Math.min(table.cache.maxMemory / MiB, 1024));
  const worker = new Worker(new URL('./scan-worker.ts', import.meta.url), {
    workerData: { request, lease: running.lease } satisfies WorkerData,
    resourceLimits: { maxOldGenerationSizeMb: heap, maxYoungGenerationSizeMb: YOUNG_HEAP_MIB },
  });
  running.idleTime = () => worker.performance.eventLoopUtilization().idle;
  const gone = new AbortController();
  const send = (message: ToWorker) => worker.postMessage(message);
  let outcome: ScanResult | Problem | undefined;
  let force: NodeJS.Timeout | undefined;
  const end = () => {
    send({ kind: 'abort' });
    force ??= setTimeout(() => worker.terminate(), ABORT_TIMEOUT);
  };
  worker.on('message', serveAccount(logins.accountOf(table), send, gone.signal));
  worker.on('message', (message: FromWorker) => {
    if (message.kind !== 'loaded' && message.kind !== 'failed') return;
    outcome = message.kind === 'loaded' ? message.loaded : problemOf(message.failure);
    end();
  });
  worker.on('error', (error) => {
    outcome ??= crashOf(table.name, error);
  });
  signal.addEventListener('abort', end);

  await new Promise((resolve) => worker.once('exit', resolve));
  signal.removeEventListener('abort', end);
  clearTimeout(force);
  gone.abort();
  if (signal.aborted && outcome && 'parts' in outcome) freeSnapshot({ parts: outcome.parts });
  signal.throwIfAborted();
  if (!outcome || outcome instanceof Problem) throw outcome ?? crashOf(table.name, 'it gave no result');
  return outcome;
}

function crashOf(table: string, error: unknown): Problem {
  if ((error as NodeJS.ErrnoException).code !== 'ERR_WORKER_OUT_OF_MEMORY') {
    return new Problem('Internal', `the thread that loads it ended: ${messageOf(error)}`, table);
  }
  return new Problem('OutOfMemory', `one batch of rows does not fit in memory. Lower cache.scanBatchSize`, table);
}
