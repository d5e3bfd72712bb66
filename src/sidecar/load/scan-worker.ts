import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { type FromWorker, failureOf, type ToWorker, type WorkerData } from './messages.ts';
import { Pacer } from './pacer.ts';

const port = parentPort as MessagePort;
const { request, lease } = workerData as WorkerData;
const send = (message: FromWorker, moved: ArrayBuffer[] = []) => port.postMessage(message, moved);

// A thread's start takes about 60 ms of CPU, and its code as much again, so each has a rest after it.
const pacer = new Pacer(request.cpuLimit);
await pacer.restFor(60);
const { SourceClient } = await import('../../sources/client.ts');
pacer.settle();
const { loadSource } = await import('../../sources/registry.ts');
const { Lease } = await import('./lease.ts');
const { scanTable } = await import('./scan-table.ts');
const { remoteAccount } = await import('./shared-account.ts');
pacer.settle();

const controller = new AbortController();
port.on('message', (message: ToWorker) => message.kind === 'abort' && controller.abort());

const client = new SourceClient(request.table, remoteAccount(port));
try {
  await loadSource(request.table.source.kind);
  pacer.settle();
  const loaded = await scanTable(request, client, new Lease(lease), pacer, controller.signal);
  pacer.settle();
  const parts = loaded.unchanged ? [] : (loaded.parts ?? []);
  send(
    { kind: 'loaded', loaded },
    parts.map(({ buffer }) => buffer as ArrayBuffer),
  );
} catch (error) {
  send({ kind: 'failed', failure: failureOf(error) });
}
await client.close();
port.close();
