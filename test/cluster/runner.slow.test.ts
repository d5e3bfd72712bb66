import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { after, describe, test } from 'node:test';
import { eventually } from '../support/wait.ts';
import { startCluster } from './cluster.ts';
import { MISSING_REGISTRY } from './launch.ts';

const cluster = await startCluster({ chart: false, firewall: [8080] });
after(() => cluster.stop());

const shell = (name, script, rest = {}) => ({ name, image: 'host', command: ['sh', '-c', script], ...rest });
const work = { volumeMounts: [{ name: 'work', mountPath: '/job-work' }] };
const volumes = [{ name: 'work', emptyDir: {} }];
const phase = (pod, wanted) => cluster.until(`${pod.name} to be ${wanted}`, () => pod.object.status.phase === wanted);

async function startPod(name, spec, metadata = {}) {
  await cluster.create({ apiVersion: 'v1', kind: 'Pod', metadata: { name, labels: { app: name }, ...metadata }, spec });
  return cluster.pod(name);
}

describe('the pod runner', { concurrency: true }, () => {
  test('a Job starts after its init container and its sidecar, and completes', async () => {
    const sidecar = shell('sidecar', 'trap "echo stopped; exit" TERM; echo up >>/job-work/log; sleep 600 & wait', {
      ...work,
      restartPolicy: 'Always',
      startupProbe: { exec: { command: ['test', '-e', '/job-work/go'] }, failureThreshold: 600 },
    });
    const spec = {
      volumes,
      restartPolicy: 'Never',
      initContainers: [shell('init', 'echo init >/job-work/log', work), sidecar],
      containers: [shell('job', 'cat /job-work/log /job-work/go', work)],
    };
    await cluster.apply({
      apiVersion: 'batch/v1',
      kind: 'Job',
      metadata: { name: 'once' },
      spec: { template: { spec } },
    });
    const pod = await cluster.until('its pod', () => cluster.pods('job-name=once')[0]);
    await eventually(() => assert.match(readFileSync(pod.path('sidecar', '/job-work/log'), 'utf8'), /up/));
    assert.equal(pod.pid('job'), undefined);
    writeFileSync(pod.path('sidecar', '/job-work/go'), '');
    await cluster.until('the Job to complete', async () => (await cluster.get('jobs', 'once')).status.completionTime);
    assert.equal(pod.logs('job'), 'init\nup\n');
    assert.match(pod.logs('sidecar'), /stopped/);
  });

  test('files follow annotations and Secrets, by a swap of the ..data link', async () => {
    const sources = [
      { downwardAPI: { items: [{ path: 'note', fieldRef: { fieldPath: "metadata.annotations['note']" } }] } },
      { secret: { name: 'late', optional: true, items: [{ key: 'password', path: 'db/password' }] } },
    ];
    const spec = { volumes: [{ name: 'work', projected: { sources } }], containers: [shell('job', 'sleep 600', work)] };
    const pod = await startPod('files', spec, { annotations: { note: 'one' } });
    await phase(pod, 'Running');
    const read = (path) => readFileSync(pod.path('job', `/job-work/${path}`), 'utf8');
    assert.equal(read('note'), 'one');
    await cluster.patch('pods', 'files', { metadata: { annotations: { note: 'two' } } });
    await cluster.create({
      apiVersion: 'v1',
      kind: 'Secret',
      metadata: { name: 'late' },
      stringData: { password: 'x' },
    });
    await eventually(() => assert.deepEqual([read('..data/note'), read('db/password')], ['two', 'x']));
    await cluster.delete('secrets', 'late');
    await eventually(() => assert.ok(!readdirSync(pod.path('job', '/job-work')).includes('db')));
  });

  test('a pod calls the API server as its own service account', async () => {
    const pod = await startPod('caller', { restartPolicy: 'Never', containers: [shell('job', 'kubectl get secrets')] });
    await phase(pod, 'Failed');
    assert.match(pod.logs('job'), /User "system:serviceaccount:default:default" cannot list/);
  });

  test('a container past its memory limit is killed', async () => {
    const script = 'globalThis.kept = Buffer.alloc(100 << 20, 1); setInterval(() => {}, 1000)';
    const job = {
      name: 'job',
      image: 'host',
      command: ['node', '-e', script],
      resources: { limits: { memory: '64Mi' } },
    };
    const pod = await startPod('greedy', { restartPolicy: 'Never', containers: [job] });
    await phase(pod, 'Failed');
    assert.partialDeepStrictEqual(pod.object.status.containerStatuses[0].state.terminated, {
      reason: 'OOMKilled',
      exitCode: 137,
    });
  });

  test('a failed liveness probe restarts a container', async () => {
    const livenessProbe = { tcpSocket: { port: 8081 }, periodSeconds: 1, failureThreshold: 2 };
    const pod = await startPod('sick', { containers: [shell('job', 'sleep 600', { livenessProbe })] });
    await cluster.until('a restart', () => pod.object.status.containerStatuses?.[0].restartCount > 0);
    await cluster.delete('pods', 'sick');
  });

  test('a deleted pod that ignores SIGTERM is killed after its grace period', async () => {
    const job = shell('job', 'trap "" TERM; echo deaf; sleep 600');
    const pod = await startPod('deaf', { terminationGracePeriodSeconds: 1, containers: [job] });
    await cluster.until('the trap', () => pod.logs('job'));
    await cluster.delete('pods', 'deaf');
    await cluster.until('the pod to go', async () => !(await cluster.get('pods', 'deaf')));
    assert.equal(pod.container('job').status.state.terminated.exitCode, 137);
  });

  test('a pod that is deleted while its sidecar has yet to start goes', async () => {
    const startupProbe = { tcpSocket: { port: 8081 }, failureThreshold: 600 };
    const initContainers = [shell('sidecar', 'exec sleep 600', { restartPolicy: 'Always', startupProbe })];
    const pod = await startPod('stuck', { initContainers, containers: [shell('job', 'sleep 600')] });
    await cluster.until('the sidecar to run', () => pod.pid('sidecar'));
    await cluster.delete('pods', 'stuck');
    await cluster.until('the pod to go', async () => !(await cluster.get('pods', 'stuck')));
    assert.equal(pod.container('job').child, undefined);
  });

  test("a resize changes a sidecar's limit and its downward-API file, with no restart", async () => {
    const items = [{ path: 'limit', resourceFieldRef: { containerName: 'sidecar', resource: 'limits.memory' } }];
    const script =
      'process.on("SIGHUP", () => { kept = Buffer.alloc(100 << 20, 1) }); console.log("up"); setInterval(() => {}, 1000)';
    const sidecar = {
      ...work,
      name: 'sidecar',
      image: 'host',
      command: ['node', '-e', script],
      restartPolicy: 'Always',
    };
    const pod = await startPod('resized', {
      volumes: [{ name: 'work', downwardAPI: { items } }],
      initContainers: [{ ...sidecar, resources: { limits: { memory: '64Mi' } } }],
      containers: [shell('job', 'exec sleep 600')],
    });
    await phase(pod, 'Running');
    await cluster.resize(pod, 'sidecar', '256Mi');
    await eventually(() => assert.equal(readFileSync(pod.path('sidecar', '/job-work/limit'), 'utf8'), `${256 << 20}`));
    await cluster.until('its handler', () => pod.logs('sidecar'));
    pod.signal('sidecar', 'SIGHUP');
    await cluster.until('it to pass its old limit', () => pod.container('sidecar').peakMemory > 100 << 20);
    assert.ok(pod.pid('sidecar') && pod.container('sidecar').status.restartCount === 0);
  });

  test('another image restarts a sidecar alone, once its startup probe has passed and the image is pulled', async () => {
    const startupProbe = { exec: { command: ['test', '-e', '/job-work/go'] }, failureThreshold: 600 };
    const sidecar = shell('sidecar', 'exec sleep 600', { ...work, restartPolicy: 'Always', startupProbe });
    const spec = {
      volumes,
      restartPolicy: 'Never',
      initContainers: [sidecar],
      containers: [shell('job', 'sleep 600')],
    };
    const pod = await startPod('upgraded', spec);
    const { status } = pod.container('sidecar');
    const setImage = async (image) => {
      await cluster.kubectl(['set', 'image', 'pod/upgraded', `sidecar=${image}`]);
      await cluster.until('the new spec', () => pod.container('sidecar').spec.image === image);
    };
    const first = await cluster.until('the sidecar to run', () => pod.pid('sidecar'));
    await setImage(`${MISSING_REGISTRY}/sidecar`);
    assert.equal(pod.pid('sidecar'), first);
    writeFileSync(pod.path('sidecar', '/job-work/go'), '');
    await cluster.until('the pull to fail', () => status.state.waiting?.reason === 'ErrImagePull');
    await setImage('second');
    await cluster.until('the new sidecar', () => pod.ready);
    assert.deepEqual([status.image, status.restartCount, pod.container('job').status.restartCount], ['second', 1, 0]);
  });

  test("a claim's files outlive its pods, but not the claim", async () => {
    const spec = { accessModes: ['ReadWriteOnce'], resources: { requests: { storage: '1Mi' } } };
    const claim = { apiVersion: 'v1', kind: 'PersistentVolumeClaim', metadata: { name: 'kept' }, spec };
    const visit = async (name) => {
      const pod = await startPod(name, {
        restartPolicy: 'Never',
        volumes: [{ name: 'work', persistentVolumeClaim: { claimName: 'kept' } }],
        containers: [shell('job', `echo ${name} >>/job-work/log; cat /job-work/log`, work)],
      });
      await phase(pod, 'Succeeded');
      await cluster.delete('pods', name);
      return pod.logs('job');
    };
    await cluster.create(claim);
    assert.deepEqual([await visit('a'), await visit('b')], ['a\n', 'a\nb\n']);
    await cluster.delete('persistentvolumeclaims', 'kept');
    await cluster.until('the claim to go', async () => !(await cluster.get('persistentvolumeclaims', 'kept')));
    await cluster.create(claim);
    assert.equal(await visit('c'), 'c\n');
  });

  test('a Service reaches a ready pod, and a blocked port is silent', async () => {
    const script = "http.createServer((_, response) => response.end('hello')).listen(8080, process.env.HOST)";
    const job = {
      ...{ name: 'job', image: 'host', command: ['node', '-e', script], env: [{ name: 'HOST', value: '127.0.0.1' }] },
      ...{
        ports: [{ name: 'web', containerPort: 8080 }],
        readinessProbe: { httpGet: { port: 'web' }, timeoutSeconds: 30 },
      },
    };
    const spec = { selector: { app: 'web' }, ports: [{ port: 9000, targetPort: 'web' }] };
    const service = await cluster.create({ apiVersion: 'v1', kind: 'Service', metadata: { name: 'web' }, spec });
    await startPod('web', { containers: [job] });
    const [pod] = await cluster.readyPods('app=web', 1);
    const ask = async (host, port, signal) => (await fetch(`http://${host}:${port}`, { signal })).text();
    await eventually(async () => assert.equal(await ask(service.spec.clusterIP, 9000), 'hello'));
    assert.equal(await ask(pod.ip, 8080), 'hello');
    const unblock = cluster.block(8080, 'web');
    await assert.rejects(ask(pod.ip, 8080, AbortSignal.timeout(500)), { name: 'TimeoutError' });
    assert.equal(await ask(pod.address, 8080), 'hello');
    unblock();
    await eventually(async () => assert.equal(await ask(pod.ip, 8080), 'hello'));
  });
});

test('pods outlive a restart of the API server, and their status and delayed files catch up', async () => {
  const pod = await cluster.pod('files');
  await cluster.restartApiServer(async () => pod.signal('job', 'SIGKILL'));
  await cluster.until('the restart to be reported', () => pod.object.status.containerStatuses[0].restartCount === 1);
  cluster.volumeDelay = 1000;
  const before = performance.now();
  await cluster.patch('pods', 'files', { metadata: { annotations: { note: 'three' } } });
  await eventually(() => assert.equal(readFileSync(pod.path('job', '/job-work/note'), 'utf8'), 'three'));
  assert.ok(performance.now() - before >= 990);
});
