import assert from 'node:assert/strict';
import { test } from 'node:test';
import type { RealNode } from '../node.ts';
import { template } from '../team.ts';

const CASES = [
  { connector: 'flink-2', role: { component: 'jobmanager' }, jar: '/opt/flink/lib/dimtable/dimtable-flink.jar' },
  { connector: 'spark', role: { 'spark-role': 'driver' }, jar: '/opt/spark/jars/dimtable-spark.jar' },
];

export function connectorScenarios(node: RealNode): void {
  for (const { connector, role, jar } of CASES) {
    test(`a job of another user, with a read-only root, reads the jar of ${connector}`, async () => {
      const { cluster } = node;
      const namespace = await cluster.namespace(connector);
      const job = {
        command: ['grep', '-c', 'io/dimtable/client/Table.class', jar],
        securityContext: { runAsUser: 185, readOnlyRootFilesystem: true },
      };
      const { metadata, spec } = template(job, { restartPolicy: 'Never' });
      const labels = { ...metadata.labels, ...role };
      const annotations = { 'dimtable.io/connector': connector };
      const pod = { apiVersion: 'v1', kind: 'Pod', metadata: { name: 'job', labels, annotations }, spec };
      await node.until('the pod to be admitted', () => cluster.create(pod, namespace));
      const status = await node.until('the pod to end', async () => {
        const { status } = await cluster.get('pods', 'job', namespace);
        return ['Succeeded', 'Failed'].includes(status.phase) && status;
      });
      assert.equal(status.phase, 'Succeeded', JSON.stringify(status));
    });
  }
}
