import { appendFileSync, readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { isDeepStrictEqual } from 'node:util';
import type { Child } from '../support/processes.ts';
import type { Json } from './api.ts';
import { quantity } from './environment.ts';
import { type Launcher, MISSING_REGISTRY } from './launch.ts';
import { act, pause, type Target, verdicts } from './probes.ts';

export type RestartPolicy = 'Always' | 'OnFailure' | 'Never';

export interface Surroundings {
  address: string;
  logFile: string;
  graceSeconds: number;
  /** It throws where the container cannot be made yet. */
  prepare(spec: Json): Launcher;
  changed(): void;
}

export const timestamp = () => new Date().toISOString().replace(/\.\d+/, '');

/** What a memory cgroup could not reclaim. */
function memoryOf(pid: number): number {
  try {
    const fields = readFileSync(`/proc/${pid}/status`, 'utf8').matchAll(/^Rss(?:Anon|Shmem):\s*(\d+)/gm);
    return fields.reduce((sum, [, kibibytes]) => sum + Number(kibibytes) * 1024, 0);
  } catch {
    return 0;
  }
}

/** One container of a pod: a process that is probed, restarted and ended. */
export class Container {
  spec: Json;
  readonly status: Json;
  child?: Child;
  /** The most that the memory check has seen, in bytes. */
  peakMemory = 0;
  readonly #around: Surroundings;
  readonly #stopping = new AbortController();
  readonly #started = Promise.withResolvers<boolean>();
  /** Aborts when the spec gets another image. */
  #sameImage = new AbortController();
  #target?: Target;
  #done?: Promise<boolean>;

  constructor(spec: Json, around: Surroundings) {
    this.spec = spec;
    this.#around = around;
    const state = { waiting: { reason: 'PodInitializing' } };
    this.status = {
      name: spec.name,
      image: spec.image,
      imageID: '',
      ready: false,
      started: false,
      restartCount: 0,
      state,
      // Without these, the API server takes the node for one that cannot resize.
      resources: spec.resources,
    };
  }

  /** True once its startup probe has passed; false where it was stopped first. */
  get started(): Promise<boolean> {
    return this.#started.promise;
  }

  /** Runs it until the policy or `stop` leaves it ended, and says whether it ended well. */
  run(policy: RestartPolicy): Promise<boolean> {
    this.#done = this.#keepRunning(policy).finally(() => this.#started.resolve(false));
    return this.#done;
  }

  resize(resources: Json): void {
    if (!isDeepStrictEqual(resources, this.status.resources)) this.update({ resources });
  }

  /** Another image restarts the container alone. Like the kubelet, it first waits for a running one's startup probe. */
  setImage(image: string): void {
    if (image === this.spec.image) return;
    this.spec = { ...this.spec, image };
    this.#sameImage.abort();
    this.#sameImage = new AbortController();
    this.#replaceIfChanged();
  }

  #replaceIfChanged(): void {
    if (this.status.started && this.status.image !== this.spec.image)
      void this.#terminate(AbortSignal.timeout(this.#around.graceSeconds * 1000));
  }

  /** No restart follows, but a running process goes on. */
  retire(): void {
    this.#stopping.abort();
  }

  async stop(deadline: AbortSignal): Promise<void> {
    this.retire();
    await this.#terminate(deadline);
    await this.#done;
  }

  async #keepRunning(policy: RestartPolicy): Promise<boolean> {
    const { signal } = this.#stopping;
    for (let runs = 0, crashes = 0; ; runs++) {
      const launch = await this.#prepare();
      if (!launch || signal.aborted) return false;
      const terminated = await this.#runOnce(launch, runs);
      const well = terminated.exitCode === 0;
      if (!signal.aborted && this.status.image !== this.spec.image) {
        this.update({ state: { terminated }, lastState: { terminated }, ready: false, started: false });
        crashes = 0;
        continue;
      }
      if (signal.aborted || policy === 'Never' || (policy === 'OnFailure' && well)) {
        this.update({ state: { terminated }, ready: false, started: false });
        return well;
      }
      const state = { waiting: { reason: 'CrashLoopBackOff' } };
      this.update({ state, lastState: { terminated }, ready: false, started: false });
      // The kubelet's back-off, in seconds where it takes tens of them. Each image has its own.
      const backOff = crashes++ === 0 ? 0 : Math.min(2 ** (crashes - 2), 10) * 1000;
      if (!(await pause(backOff, AbortSignal.any([signal, this.#sameImage.signal])))) crashes = 0;
    }
  }

  async #prepare(): Promise<Launcher | undefined> {
    do {
      if (this.spec.image.startsWith(`${MISSING_REGISTRY}/`)) {
        this.update({ state: { waiting: { reason: 'ErrImagePull' } } });
        continue;
      }
      try {
        this.status.image = this.spec.image;
        return this.#stopping.signal.aborted ? undefined : this.#around.prepare(this.spec);
      } catch (error) {
        this.update({
          state: { waiting: { reason: 'CreateContainerConfigError', message: (error as Error).message } },
        });
      }
    } while (await pause(500, this.#stopping.signal));
  }

  async #runOnce(launch: Launcher, restartCount: number): Promise<Json> {
    const child = launch();
    const startedAt = timestamp();
    const alive = new AbortController();
    const log = (text: string) => appendFileSync(this.#around.logFile, text);
    child.process.stdout.on('data', log);
    child.process.stderr.on('data', log);
    child.process.on('error', (error) => log(`${error.message}\n`));
    this.child = child;
    this.#target = { address: this.#around.address, ports: this.spec.ports ?? [], launch };
    this.update({ state: { running: { startedAt } }, restartCount });
    void this.#probe(this.#target, alive.signal);
    const outOfMemory = this.#limitMemory(child, alive.signal);
    const { code, signal } = await child.exited;
    alive.abort();
    const exitCode = signal ? 128 + constants.signals[signal] : code === null || code < 0 ? 128 : code;
    const reason = (await outOfMemory) ? 'OOMKilled' : exitCode === 0 ? 'Completed' : 'Error';
    return { exitCode, reason, startedAt, finishedAt: timestamp() };
  }

  async #probe(target: Target, alive: AbortSignal): Promise<void> {
    const { startupProbe, livenessProbe, readinessProbe } = this.spec;
    const first = async (probe: Json, assumed?: boolean) =>
      (await verdicts(probe, target, alive, assumed).next()).value;
    const restart = () =>
      alive.aborted ? undefined : this.#terminate(AbortSignal.timeout(this.#around.graceSeconds * 1000));
    if (startupProbe && !(await first(startupProbe))) return restart();
    this.update({ started: true, ready: !readinessProbe });
    this.#started.resolve(true);
    this.#replaceIfChanged();
    if (livenessProbe) void first(livenessProbe, true).then(restart);
    if (readinessProbe)
      for await (const ready of verdicts(readinessProbe, target, alive, false)) this.update({ ready });
  }

  async #limitMemory(child: Child, alive: AbortSignal): Promise<boolean> {
    const limit = () => this.status.resources?.limits?.memory;
    while (limit() && (await pause(200, alive))) {
      const memory = memoryOf(child.pid);
      this.peakMemory = Math.max(this.peakMemory, memory);
      if (memory <= quantity(limit())) continue;
      child.signal('SIGKILL');
      return true;
    }
    return false;
  }

  async #terminate(deadline: AbortSignal): Promise<void> {
    const { child } = this;
    if (!child?.running) return;
    const hook = this.spec.lifecycle?.preStop;
    if (hook && this.#target && !deadline.aborted) await act(hook, this.#target, deadline);
    const kill = () => child.signal('SIGKILL');
    if (deadline.aborted) kill();
    else child.signal('SIGTERM');
    deadline.addEventListener('abort', kill);
    await child.exited;
    deadline.removeEventListener('abort', kill);
  }

  update(change: Json): void {
    Object.assign(this.status, change);
    this.#around.changed();
  }
}
