// What the chart lets the operator do to workloads. The test of the policy on Secrets runs this on its API server.
import assert from 'node:assert/strict';
import { keeperManifest } from '../../src/operator/keepers/manifest.ts';
import { MANAGED_KEEPER_LABEL } from '../../src/operator/sidecar-of.ts';
import { Api } from '../cluster/api.ts';
import { eventually } from '../support/wait.ts';

export async function checkKeeperPolicy(cluster, chart): Promise<void> {
  const [account] = chart('ServiceAccount');
  const { namespace: home, name } = account.metadata;
  await Promise.all([home, 'other'].map((each) => cluster.namespace(each)));
  await cluster.apply([account, ...chart().filter(({ metadata }) => metadata.name === `${name}-controller`)]);
  const { token } = (await cluster.api.request('POST', `/api/v1/namespaces/${home}/serviceaccounts/${name}/token`, {}))
    .status;
  const operator = new Api({ ...cluster.api.access, token });
  const { image } = chart('Deployment')[0].spec.template.spec.containers[0];
  const pathOf = ({ kind }) => `/apis/apps/v1/namespaces/other/${kind.toLowerCase()}s`;
  const placed = { nodeSelector: { pool: 'data' }, tolerations: [{ operator: 'Exists' }], priorityClassName: 'high' };
  const keeper = (change = (_pod, _workload) => {}) => {
    const options = { metadata: { name: 'k', labels: { [MANAGED_KEEPER_LABEL]: 'k' } }, tables: ['t'], image };
    const made = keeperManifest({
      ...options,
      selector: options.metadata.labels,
      volume: { size: '1Gi' },
      pod: { spec: placed },
    });
    const workload = structuredClone(made);
    change(workload.spec.template.spec, workload);
    return workload;
  };
  const tryToMake = (workload) => operator.request('POST', `${pathOf(workload)}?dryRun=All`, workload);
  const mine = keeper((_, workload) => Object.assign(workload, { metadata: { name: 'mine' } }));
  try {
    await eventually(() => assert.rejects(tryToMake(mine), /only keepers/));
    await tryToMake(keeper());
    for (const change of [
      (pod) => Object.assign(pod.containers[0], { image: 'other' }),
      (pod) => Object.assign(pod.containers[0], { command: ['node'] }),
      (pod) => Object.assign(pod.containers[0], { args: ['serve'] }),
      (pod) => Object.assign(pod.containers[0], { envFrom: [{ secretRef: { name: 'db' } }] }),
      (pod) => Object.assign(pod.containers[0].securityContext, { allowPrivilegeEscalation: true }),
      (pod) => Object.assign(pod, { initContainers: [{ name: 'more', image }] }),
      (pod) => Object.assign(pod, { automountServiceAccountToken: undefined }),
      (pod) => Object.assign(pod, { serviceAccountName: 'admin' }),
      (pod) => Object.assign(pod, { hostNetwork: true }),
      (pod) => Object.assign(pod, { volumes: [{ name: 'db', secret: { secretName: 'db' } }] }),
      (_, { spec }) => Object.assign(spec.volumeClaimTemplates[0].spec, { volumeName: 'of-another' }),
    ])
      await assert.rejects(tryToMake(keeper(change)), /a keeper has/, String(change));
    await Promise.all([mine, keeper()].map((each) => cluster.create(each, 'other')));
    await assert.rejects(operator.request('DELETE', `${pathOf(mine)}/mine`), /only keepers/);
    await operator.request('DELETE', `${pathOf(mine)}/k`);
  } finally {
    operator.close();
  }
}
