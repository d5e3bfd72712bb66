// Two sidecars of one build, of which one scans a table and the other copies it.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { parseTable } from '../../../src/table/table.ts';
import { TestPod } from '../../sidecar/test-pod.ts';
import { start } from '../../support/processes.ts';
import { listeningPorts, SidecarClient } from '../../support/serve.ts';
import { ALLOCATOR, wholeCpuOf } from './drivers.ts';

const TABLE = 'products';

/** Times are in milliseconds, and memory in MiB. */
export interface CopyRound {
  scanCpu: number;
  copyTime: number;
  /** Of both sidecars. */
  copyCpu: number;
  scanPeak: number;
  copyPeak: number;
}

class BuildPod extends TestPod {
  readonly #command: string;
  readonly #spec: object;
  #orders = 0;

  constructor(command: string, spec: object) {
    super({ [TABLE]: undefined }, ALLOCATOR);
    this.#command = command;
    this.#spec = spec;
  }

  override async start(): Promise<this> {
    this.child = start(process.execPath, [this.#command, 'sidecar'], { env: this.env });
    this.client = new SidecarClient(await listeningPorts(this.child));
    return this;
  }

  get cpu(): number {
    return wholeCpuOf(this.child.pid);
  }

  get peakMemory(): number {
    return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${this.child.pid}/status`, 'utf8'))[1]) / 1024;
  }

  /** Runs a task by an order of the build's own protocol, and gives the log line of its load. */
  async load(load, allow?: string[]) {
    const { instance, protocol } = await this.client.status();
    const { spec, specHash, trackKey: key } = parseTable(TABLE, this.#spec);
    const task = { ...load, track: key, attempt: 1, instance, expiresAt: Date.now() + 240_000 };
    const track = { key, spec, specHash, roll: load.roll };
    const order = { id: ++this.#orders, uid: 'uid-1', pods: 2, task, allow };
    this.write(
      TABLE,
      JSON.stringify(protocol ? { ...order, protocol, tracks: [track] } : { ...order, ...track, format: 1 }),
    );
    const isLoad = ({ message, roll }) => message === 'loaded' && roll === load.roll;
    const line = await this.child.until('its load', () => this.logs.find(isLoad), { timeout: 600_000 });
    assert.equal((await this.ended(TABLE)).state, 'done');
    return line;
  }
}

export async function startCopies(command: string, spec: object) {
  const [giver, taker] = await Promise.all([0, 1].map(() => new BuildPod(command, spec).start()));
  return {
    /** Each round needs a higher `roll`. */
    async round(roll: number): Promise<CopyRound> {
      const idle = giver.cpu;
      const { snapshot, rows } = await giver.load({ kind: 'scan', roll }, [(await taker.peer()).fingerprint]);
      const [scanCpu, before] = [giver.cpu - idle, giver.cpu + taker.cpu];
      const copy = await taker.load({ kind: 'copy', roll, peer: await giver.peer(), version: snapshot });
      assert.deepEqual([copy.snapshot, copy.rows], [snapshot, rows]);
      const copyCpu = giver.cpu + taker.cpu - before;
      return {
        scanCpu,
        copyTime: 1000 * copy.seconds,
        copyCpu,
        scanPeak: giver.peakMemory,
        copyPeak: taker.peakMemory,
      };
    },
    stop: () => Promise.all([giver.kill(), taker.kill()]),
  };
}
