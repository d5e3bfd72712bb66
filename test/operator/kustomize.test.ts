import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { stringify } from 'yaml';
import { folderWith, root } from '../support/folders.ts';
import { output } from '../support/processes.ts';
import { documentsIn } from './chart.ts';
import { tableObject } from './fixtures.ts';

test("with dimtable's component, references follow namePrefix and secretGenerator", async () => {
  const secretRef = { name: 'db' };
  const annotations = { 'dimtable.io/tables': 'products' };
  const template = { metadata: { annotations } };
  const flinkPod = { podTemplate: template };
  const sparkPod = { annotations, template };
  const sparkConf = {
    'spark.kubernetes.driver.annotation.dimtable.io/tables': 'products',
    'spark.kubernetes.executor.annotation.dimtable.io/tables': 'products',
  };
  const spark = { driver: sparkPod, executor: sparkPod, sparkConf };
  const job = (apiVersion, kind, spec) => ({ apiVersion, kind, metadata: { name: 'job' }, spec });
  const objects = [
    { apiVersion: 'dimtable.io/v1alpha1', kind: 'DimensionSource', metadata: { name: 'shop' }, spec: { secretRef } },
    tableObject('products', { source: { ref: 'shop', secretRef: { ...secretRef } } }),
    job('apps/v1', 'Deployment', { template }),
    job('flink.apache.org/v1beta1', 'FlinkDeployment', { ...flinkPod, jobManager: flinkPod, taskManager: flinkPod }),
    job('sparkoperator.k8s.io/v1beta2', 'SparkApplication', spark),
    job('sparkoperator.k8s.io/v1beta2', 'ScheduledSparkApplication', { template: spark }),
  ];
  const folder = folderWith({
    'all.yaml': objects.map((object) => stringify(object, { aliasDuplicateObjects: false })).join('---\n'),
    'kustomization.yaml': stringify({
      namePrefix: 'prod-',
      components: ['dimtable'],
      resources: ['all.yaml'],
      secretGenerator: [{ name: 'db', literals: ['password=change-me'] }],
    }),
  });
  cpSync(join(root, 'config/kustomize'), join(folder, 'dimtable'), { recursive: true });
  const built = await output('kubectl', ['kustomize', folder], { env: { KUBECONFIG: '/dev/null' } });
  const { Secret, DimensionSource, DimensionTable } = Object.fromEntries(
    documentsIn(built).map((each) => [each.kind, each]),
  );
  const { name } = Secret.metadata;
  assert.match(name, /^prod-db-\w+$/);
  assert.deepEqual(DimensionTable.spec.source, { ref: 'prod-shop', secretRef: { name } });
  assert.deepEqual(DimensionSource.spec.secretRef, { name });
  assert.deepEqual(built.match(/(?<=dimtable.io\/tables: ).*/g), Array(16).fill('prod-products'));
});
