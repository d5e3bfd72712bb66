import { chmodSync, chownSync, globSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TestContext } from 'node:test';
import type { Attempt, Load, Order, OrderedTrack } from '../../src/protocol/order.ts';
import { PROTOCOL } from '../../src/protocol/protocol.ts';
import { orderedTrack } from '../../src/roll/admission.ts';
import { parseTable } from '../../src/table/table.ts';
import { programOf } from '../support/dimtable.ts';
import { tempFolder } from '../support/folders.ts';
import { type Child, NOBODY, start, unprivileged } from '../support/processes.ts';
import { listeningPorts, logLines, SidecarClient } from '../support/serve.ts';

type TaskChanges = Partial<Load> & Partial<Attempt> & { roll: number };

/** `spec` and `baseline` are those of the best track, and `fallbacks` are the tracks after it. */
type Changes = Partial<Omit<Order, 'task' | 'tracks'>> & {
  spec?: object;
  baseline?: number;
  fallbacks?: OrderedTrack[];
  task?: TaskChanges;
};

/** The built sidecar with a pod's folders, and a test in the operator's place. */
export class TestPod {
  readonly folder = tempFolder('pod');
  readonly env: Record<string, string>;
  child!: Child;
  client!: SidecarClient;
  readonly #preload?: string;
  readonly #orders = new Map<string, Order>();
  #plainUser = false;

  /** Each table gets the order that a pod is born with. */
  constructor(specs: Record<string, object | undefined>, env: Record<string, string> = {}, preload?: string) {
    this.#preload = preload;
    this.env = {
      DIMTABLE_TABLES: Object.keys(specs).join(','),
      DIMTABLE_ORDERS_DIR: join(this.folder, 'orders'),
      DIMTABLE_SECRETS_DIR: join(this.folder, 'secrets'),
      DIMTABLE_DATA_DIR: join(this.folder, 'data'),
      DIMTABLE_POD_IP: '127.0.0.1',
      ...Object.fromEntries(['HTTP', 'REDIS', 'STATUS', 'PEER'].map((port) => [`DIMTABLE_${port}_PORT`, '0'])),
      ...env,
    };
    mkdirSync(this.env.DIMTABLE_ORDERS_DIR);
    for (const [name, spec] of Object.entries(specs)) if (spec) this.write(name, this.#next(name, { spec }));
  }

  get logs() {
    return logLines(this.child.stdout);
  }

  async start(): Promise<this> {
    const args = [...programOf(this.#preload), 'sidecar'];
    const [command, all] = this.#plainUser ? unprivileged(process.execPath, args) : [process.execPath, args];
    this.child = start(command, all, { env: this.env });
    this.client = new SidecarClient(await listeningPorts(this.child));
    return this;
  }

  /** Starts it as a user who, unlike root, cannot write to a folder that is read-only. */
  async startUnprivileged(t: TestContext): Promise<this> {
    mkdirSync(this.env.DIMTABLE_DATA_DIR);
    if (process.getuid?.() === 0) chownSync(this.env.DIMTABLE_DATA_DIR, NOBODY, NOBODY);
    this.#plainUser = true;
    t.after(() => this.kill().then(() => this.setReadOnly(false)));
    return this.start();
  }

  setReadOnly(readOnly: boolean): void {
    for (const folder of globSync(`${this.env.DIMTABLE_DATA_DIR}/**/`)) chmodSync(folder, readOnly ? 0o555 : 0o755);
  }

  async kill(): Promise<void> {
    await this.child.stop('SIGKILL');
  }

  dataFile(name: string): string {
    return join(this.env.DIMTABLE_DATA_DIR, name);
  }

  write(table: string, order: Order | string): void {
    const next = join(this.folder, 'next');
    writeFileSync(next, typeof order === 'string' ? order : JSON.stringify(order));
    renameSync(next, join(this.env.DIMTABLE_ORDERS_DIR, table));
  }

  /** Writes the table's next order, and gives it. A task is a scan of the best track, for this run, unless it says else. */
  async send(table: string, changes: Changes): Promise<Order> {
    const order = this.#next(table, changes, changes.task && (await this.client.status()).instance);
    this.write(table, order);
    return order;
  }

  /** Also waits until the sidecar has it. */
  async order(table: string, changes: Changes): Promise<Order> {
    const order = await this.send(table, changes);
    await this.child.until('its order', async () => (await this.report(table)).order === order.id);
    return order;
  }

  /** Orders a task, and gives its report once it has ended. */
  async run(table: string, task: TaskChanges, changes: Changes = {}) {
    await this.order(table, { ...changes, task });
    return this.ended(table);
  }

  ended(table: string) {
    return this.child.until('its task to end', async () => {
      const { task } = await this.report(table);
      return task?.state !== 'running' && task;
    });
  }

  async report(table: string) {
    return (await this.client.status()).tables[table];
  }

  /** This pod, as an order names it to a pod that copies. */
  async peer() {
    const { port, fingerprint } = (await this.client.status()).peer ?? { fingerprint: '' };
    return { pod: 'sender', address: `127.0.0.1:${port}`, fingerprint };
  }

  /** The task that copies what this pod serves. */
  async copyOf(table: string) {
    const { roll, snapshot } = (await this.report(table)).serving;
    return { kind: 'copy', roll, peer: await this.peer(), version: snapshot } as const;
  }

  logged(pattern: RegExp) {
    return this.child.until(`a log line like ${pattern}`, () => this.logs.find(({ message }) => pattern.test(message)));
  }

  #next(table: string, { spec, baseline, fallbacks, task, ...changes }: Changes, instance?: string): Order {
    const last = this.#orders.get(table);
    const [kept, ...others] = last?.tracks ?? [];
    const track = spec ? orderedTrack(parseTable(table, spec)) : kept;
    const best = { ...track, baseline: baseline ?? track.baseline };
    const order = {
      protocol: PROTOCOL,
      uid: 'uid-1',
      pods: 0,
      ...last,
      id: (last?.id ?? 0) + 1,
      tracks: [best, ...(fallbacks ?? others)],
      task: task && { kind: 'scan', track: best.key, attempt: 1, instance, expiresAt: Date.now() + 240_000, ...task },
      ...changes,
    } as Order;
    this.#orders.set(table, order);
    return order;
  }
}

export async function startPod(t: TestContext, ...args: ConstructorParameters<typeof TestPod>): Promise<TestPod> {
  const pod = new TestPod(...args);
  t.after(() => pod.kill());
  return pod.start();
}
