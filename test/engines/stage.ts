import assert from 'node:assert/strict';
import { after } from 'node:test';
import { type Pod, startCluster } from '../cluster/cluster.ts';
import type { StandIn } from '../cluster/launch.ts';
import { POSTGRES_IMAGE } from './images.ts';
import { isOnLoopback, watchListeners } from './listeners.ts';

/** Several JVMs start on a busy machine. */
export const PATIENTLY = { timeout: 420_000, interval: 500 };

export const hasSidecar = (pod: Pod) => pod.containers.some(({ spec }) => spec.name === 'dimtable');

/** The local cluster with the chart, on which these images and PostgreSQL's can run. */
export async function startStage(images: Record<string, StandIn>) {
  const cluster = await startCluster({
    standIns: { ...POSTGRES_IMAGE, ...images },
    values: { replicas: 1 },
    // With this feature and etcd 3.4, the API server fails a watch that names no version, as Flink's of its pods does.
    controlPlane: { apiServerFlags: { 'feature-gates': 'WatchList=false' } },
  });
  after(() => cluster.stop());
  const listeners = watchListeners(cluster);

  /** `ports` must have been seen, which shows that the watch saw the engine. */
  function assertOnLoopback(ports: number[]): void {
    assert.deepEqual(
      listeners().filter((each) => !isOnLoopback(each.address)),
      [],
    );
    assert.deepEqual(
      ports.filter((port) => !listeners().some((each) => each.port === port)),
      [],
    );
  }

  return { cluster, assertOnLoopback };
}
