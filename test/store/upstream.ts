import { once } from 'node:events';
import type { TestContext } from 'node:test';
import { Journal } from '../../src/sidecar/follow/journal.ts';
import { MemoryPool } from '../../src/sidecar/load/pool.ts';
import { makeIdentity } from '../../src/sidecar/peers/identity.ts';
import { createPeerServer } from '../../src/sidecar/peers/server.ts';
import { type TableData, versionOf } from '../../src/snapshot/table-data.ts';
import { tableOf } from '../cache/tables.ts';
import { range } from '../sidecar/products.ts';
import { changeSetOf, followedData } from '../snapshot/changes.ts';

export const IDS = range(20);
/** Changes of 8 KiB bring a compaction. */
export const table = tableOf(
  'a',
  { id: 'INT', n: 'INT', pad: 'STRING' },
  { cache: { policy: 'ALL', maxMemory: '64Ki' } },
);

/** A peer whose versions the test makes. They are numbered, and every row of one holds its number. */
export class Upstream {
  /** Each version's id, by its number. */
  readonly ids: string[] = [];
  /** It sends no change sets, so a sidecar has only what it has. */
  silent = false;
  peer;
  #data: TableData;
  readonly #store = { overlay: undefined };
  readonly #journal = new Journal(new MemoryPool(() => ({ size: 0, served: 0, advice: '' })), this.#store);

  async start(t: TestContext): Promise<this> {
    const identity = makeIdentity();
    const served = {
      allows: () => true,
      retain: (send) => send(this.#data, new AbortController().signal),
      journalFor: () => (this.silent ? undefined : this.#journal),
    };
    const log = { debug() {}, info() {}, warn() {}, error() {} };
    const server = createPeerServer(identity, new Map([['a', served]]), log);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const beats = setInterval(
      () => this.#data?.overlay.confirm({ ...this.#data.overlay.position, asOf: Date.now() }),
      50,
    );
    t.after(() => {
      clearInterval(beats);
      this.silent = true;
      this.#journal.events.emit('moved');
      server.close();
    });
    this.peer = { pod: 'upstream', address: `127.0.0.1:${server.address().port}`, fingerprint: identity.fingerprint };
    return this;
  }

  get newest(): number {
    return this.ids.length - 1;
  }

  /** Begins a new stream, and gives the task that copies it. */
  scan() {
    const roll = this.ids.length + 1;
    this.#data = followedData(table, this.#rows(''), { roll });
    this.#moved();
    return { kind: 'copy', roll, peer: this.peer, version: this.#data.meta.snapshot } as const;
  }

  change({ large = false } = {}): void {
    this.#data.overlay.apply(changeSetOf(this.#data, this.#rows('x'.repeat(large ? 500 : 0))));
    this.#moved();
  }

  #rows(pad: string) {
    return IDS.map((id) => [String(id), String(this.ids.length), pad]);
  }

  #moved(): void {
    this.ids.push(versionOf(this.#data).id);
    this.#store.overlay = this.#data.overlay;
    this.#journal.events.emit('moved');
  }
}
