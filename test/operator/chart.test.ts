import assert from 'node:assert/strict';
import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import jsonPatch from 'fast-json-patch';
import { parse } from 'yaml';
import manifest from '../../package.json' with { type: 'json' };
import { inject } from '../../src/operator/inject/inject.ts';
import { Metrics } from '../../src/operator/metrics.ts';
import { sidecarOf } from '../../src/operator/sidecar-of.ts';
import { METRICS } from '../../src/sidecar/metrics.ts';
import { root, tempFolder } from '../support/folders.ts';
import { output } from '../support/processes.ts';
import { documentsIn, read, render, template } from './chart.ts';

describe('the chart', { concurrency: 2 }, () => {
  test('two renders are identical, with no caBundle and no key', async () => {
    const [first, second] = await Promise.all([template(), template()]);
    assert.equal(first, second);
    assert.doesNotMatch(first, /caBundle|tls\.key/);
  });

  test("by default it runs two spread replicas of this release's image, with a disruption budget", async () => {
    const all = await render();
    const [{ spec }] = all('Deployment');
    assert.deepEqual([spec.replicas, all('PodDisruptionBudget')[0].spec.maxUnavailable], [2, 1]);
    assert.equal(spec.template.spec.topologySpreadConstraints[0].topologyKey, 'kubernetes.io/hostname');
    assert.equal(spec.template.spec.containers[0].image, `dimtable:${manifest.version}`);
    assert.equal(parse(read('charts/dimtable/Chart.yaml')).version, manifest.version);
    assert.deepEqual(
      all('CustomResourceDefinition').map((crd) => crd.spec),
      ['dimensiontables', 'dimensionsources', 'reloadcalendars'].map(
        (plural) => parse(read(`crds/${plural}.yaml`)).spec,
      ),
    );
    for (const { metadata } of [...all('MutatingWebhookConfiguration'), ...all('ValidatingWebhookConfiguration')])
      assert.equal(metadata.annotations['admissions.enforcer/disabled'], 'true');
  });

  test("a private registry, pull secrets and scheduling reach the operator's pod and the sidecar", async () => {
    const scheduling = {
      imagePullSecrets: [{ name: 'own' }],
      nodeSelector: { pool: 'system' },
      tolerations: [{ key: 'system', operator: 'Exists' }],
      affinity: { nodeAffinity: {} },
      topologySpreadConstraints: [{ topologyKey: 'rack' }],
      priorityClassName: 'high',
    };
    const image = { repository: 'registry.example.com:5000/dimtable', tag: '1.2', digest: `sha256:${'0'.repeat(64)}` };
    const sidecar = {
      imagePullSecrets: [{ name: 'a' }, { name: 'b' }],
      cpuLimit: 1.5,
      memory: 'auto',
      maxMemory: '2Gi',
    };
    const { spec, metadata } = (await render({ ...scheduling, image, sidecar, podLabels: { team: 'x' } }))(
      'Deployment',
    )[0].spec.template;
    assert.partialDeepStrictEqual(spec, scheduling);
    assert.equal(metadata.labels.team, 'x');
    const reference = `${image.repository}:1.2@${image.digest}`;
    const args = [
      `--sidecar-image=${reference}`,
      '--sidecar-pull-secrets=a,b',
      '--sidecar-memory=auto',
      '--sidecar-max-memory=2Gi',
      '--sidecar-cpu-limit=1.5',
    ];
    assert.partialDeepStrictEqual(spec.containers[0], { image: reference, args });
  });

  test("a platform's names, labels, security contexts, variables and host network reach their objects", async () => {
    const extraEnv = [{ name: 'NODE_OPTIONS', value: '--max-old-space-size=400' }];
    const all = await render({
      nameOverride: 'lookups',
      commonLabels: { team: 'data', 'app.kubernetes.io/name': 'other' },
      serviceAccount: { annotations: { role: 'r' } },
      podSecurityContext: { seccompProfile: null, runAsUser: 7 },
      securityContext: { readOnlyRootFilesystem: false },
      ...{ extraEnv, hostNetwork: true, statusPort: 18_080 },
      image: { digest: `sha256:${'0'.repeat(64)}` },
      sidecar: {
        image: { tag: 'next', pullPolicy: 'Always' },
        allowImageAnnotation: true,
        securityContext: { seccompProfile: null },
      },
    });
    for (const { kind, metadata } of all()) {
      assert.partialDeepStrictEqual(metadata.labels, { team: 'data', 'app.kubernetes.io/name': 'dimtable' });
      if (kind !== 'CustomResourceDefinition') assert.match(metadata.name, /^dimtable-lookups/);
    }
    assert.deepEqual(all('ServiceAccount')[0].metadata.annotations, { role: 'r' });
    const { strategy, template } = all('Deployment')[0].spec;
    const {
      securityContext,
      hostNetwork,
      containers: [operator],
    } = template.spec;
    assert.deepEqual(
      [securityContext, hostNetwork, strategy.rollingUpdate.maxSurge],
      [{ runAsNonRoot: true, runAsUser: 7 }, true, 0],
    );
    assert.deepEqual(
      operator.env.filter(({ name }) => name === 'NODE_OPTIONS'),
      extraEnv,
    );
    assert.partialDeepStrictEqual(operator, {
      args: [
        '--status-port=18080',
        '--sidecar-image=dimtable:next',
        '--sidecar-pull-policy=Always',
        '--allow-image-annotation',
      ],
      ports: [{ name: 'status', containerPort: 18_080 }],
      securityContext: { readOnlyRootFilesystem: false, allowPrivilegeEscalation: false },
    });
    assert.doesNotMatch(JSON.stringify(template), /seccomp/);
  });

  test("0.1.0's values alone, as --reuse-values brings them, give the same operator", async () => {
    const chart = tempFolder('chart');
    cpSync(join(root, 'charts/dimtable'), chart, { recursive: true });
    writeFileSync(
      join(chart, 'values.yaml'),
      await output('git', ['show', '129f8ac:charts/dimtable/values.yaml'], { cwd: root }),
    );
    const values = { alerts: { enabled: true } };
    const [old, today] = await Promise.all([template(values, 'dimtable', chart), template(values)]);
    // The operator's own defaults are the chart's.
    assert.equal(
      old,
      today.replace(/.*--(keepers|sidecar-(memory|security-context|upgrade|upgrade-timeout))=.*\n/g, ''),
    );
  });

  test('the longest release name gives names that fit, and none twice', async () => {
    const all = await render({ certManager: { enabled: true }, podMonitors: { enabled: true } }, 'r'.repeat(53));
    const names = all().map(({ kind, metadata }) => `${kind} ${metadata.name}`);
    assert.equal(new Set(names).size, names.length);
    assert.ok(all().every(({ metadata }) => metadata.name.length <= 63));
  });

  test("with an issuer of the user's, it makes no CA and no Secret", async () => {
    const issuerRef = { name: 'corporate', kind: 'ClusterIssuer' };
    const all = await render({ certManager: { enabled: true, issuerRef } });
    assert.deepEqual(
      all('Certificate').map(({ spec }) => [spec.issuerRef, spec.dnsNames]),
      [[issuerRef, ['dimtable.system.svc']]],
    );
    assert.deepEqual([...all('Issuer'), ...all('Secret')], []);
    for (const kind of ['MutatingWebhookConfiguration', 'ValidatingWebhookConfiguration']) {
      assert.equal(all(kind)[0].metadata.annotations['cert-manager.io/inject-ca-from'], 'system/dimtable');
    }
  });

  test('the network policy opens the status and peer ports only to those who need them', async () => {
    const prometheus = { namespaceSelector: { matchLabels: { team: 'monitoring' } } };
    const all = await render({
      watchNamespaces: ['a', 'b'],
      networkPolicy: { enabled: true, statusFrom: [prometheus], allowOtherPorts: true },
    });
    assert.deepEqual(
      all('NetworkPolicy').map(({ metadata }) => metadata.namespace),
      ['a', 'b'],
    );
    const [status, peer, rest] = all('NetworkPolicy')[0].spec.ingress;
    assert.deepEqual(status.from[0].podSelector, all('Deployment')[0].spec.selector);
    assert.deepEqual(
      [status.from[1], peer.from],
      [prometheus, [{ podSelector: all('NetworkPolicy')[0].spec.podSelector }]],
    );
    assert.deepEqual(
      [status, peer].map(({ ports }) => ports.map(({ port }) => port)),
      [[7481], [7482]],
    );
    const isOpen = (number) => rest.ports.some(({ port, endPort }) => port <= number && number <= endPort);
    assert.deepEqual([6123, 7481, 7482, 8081].map(isOpen), [true, false, false, true]);
  });

  test("without allowOtherPorts, the network policy admits nobody to a job's own ports", async () => {
    const all = await render({ networkPolicy: { enabled: true, namespaces: ['a'], allowOtherPorts: false } });
    assert.deepEqual(
      all('NetworkPolicy')[0].spec.ingress.map(({ ports, from }) => [ports.map(({ port }) => port), from.length]),
      [
        [[7481, 'dimtable-status'], 1],
        [[7482, 'dimtable-peer'], 1],
      ],
    );
  });

  test('the policy on Secrets is left out only on request', async () => {
    const [on, off] = await Promise.all([render(), render({ secretPolicy: { enabled: false } })]);
    assert.deepEqual(
      [on, off].map((all) => all().filter(({ metadata }) => metadata.name === 'dimtable-secrets').length),
      [2, 0],
    );
  });

  for (const [values, message] of [
    [{ networkPolicy: { enabled: true, namespaces: ['a'] } }, /allowOtherPorts.*\n +true: .*open.*\n +false: .*closed/],
    [{ replicaCount: 3 }, /replicaCount/],
    [{ sidecar: { cpuRequest: 'lots' } }, /cpuRequest/],
    [{ sidecar: { memory: '1Gi' } }, /sidecar.memory/],
    [
      { alerts: { enabled: true, rules: { DimtablePined: { for: '1h' } } } },
      /DimtablePined: the chart has no such alert/,
    ],
    [{ alerts: { enabled: true, rules: { DimtablePinned: { threshold: 2 } } } }, /DimtablePinned has no threshold/],
    [{ hostNetwork: true, networkPolicy: { enabled: true, namespaces: ['a'] } }, /add an ipBlock/],
    [{ watchNamespaces: ['system'] }, /own namespace/],
    [{ networkPolicy: { enabled: true } }, /needs networkPolicy.namespaces/],
  ]) {
    test(`it refuses ${JSON.stringify(values)}`, () => assert.rejects(template(values), message));
  }

  test("the Argo CD and Flux examples' values are the chart's", async () => {
    const [application] = documentsIn(read('config/argocd/applications.yaml'));
    const [, release] = documentsIn(read('config/flux/operator.yaml'));
    for (const values of [application.spec.source.helm.valuesObject, release.spec.values]) {
      assert.match(await template(values), /image: "registry.example.com\/dimtable:/);
    }
  });

  test("the GitOps guide's chart has a valid table, and a job that gets it at its revision", async () => {
    const chart = tempFolder('chart');
    mkdirSync(join(chart, 'templates'));
    writeFileSync(join(chart, 'Chart.yaml'), '{apiVersion: v2, name: job, version: 1.0.0}');
    writeFileSync(join(chart, 'templates/all.yaml'), /```yaml\n(.*?)```/s.exec(read('docs/gitops.md'))[1]);
    const rendered = await output('helm', ['template', chart], { env: { KUBECONFIG: '/dev/null' } });
    const [job, table] = documentsIn(rendered);
    const defaults = { pullSecrets: [], baseMemory: 0, cpuRequest: 1 };
    const { patch } = inject(job.spec.template, [table], defaults, 0);
    const pod = jsonPatch.applyPatch(job.spec.template, patch).newDocument;
    assert.equal(sidecarOf(pod).grants.get('products').revision, 7);
  });

  test('every metric and label that the dashboard and the alerts use exists', async () => {
    const all = await render({ alerts: { enabled: true }, dashboard: { enabled: true } });
    const dashboard = JSON.parse(all('ConfigMap')[0].data['dimtable.json']);
    const alerts = all('PrometheusRule')[0].spec;
    assert.deepEqual(
      [dashboard, alerts],
      [JSON.parse(read('config/dashboard.json')), parse(read('config/alerts.yaml'))],
    );
    const queries = [
      ...alerts.groups.flatMap(({ rules }) => rules.map(({ expr }) => expr)),
      ...dashboard.panels.flatMap(({ targets }) => targets.map(({ expr }) => expr)),
      ...dashboard.templating.list.filter(({ type }) => type === 'query').map(({ query }) => query),
    ];
    const labelsOf = new Map([
      // Prometheus adds a sidecar's namespace.
      ...METRICS.map(({ name, labelNames }) => [name, [...labelNames, 'namespace']]),
      ...new Metrics().registry
        .getMetricsAsArray()
        .map(({ name, type, labelNames }) => [type === 'histogram' ? `${name}_bucket` : name, labelNames]),
    ]);
    for (const query of queries) {
      const uses = [...query.matchAll(/\b((?:dimtable|process|nodejs)_\w+)(\{.*?\})?/g)];
      assert.ok(uses.length > 0, query);
      for (const [, name, matchers = ''] of uses) {
        assert.ok(labelsOf.has(name), name);
        for (const [, label] of matchers.matchAll(/(\w+)=/g))
          assert.ok(labelsOf.get(name).includes(label), `${name} ${label}`);
      }
    }
  });
});
