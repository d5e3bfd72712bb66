import type { Status } from '../../roll/status.ts';
import { type Piece, render, toned, widthOf } from './terminal.ts';
import { counted } from './words.ts';

const BAR = 24;
const CLEAR_LINE = '\r\x1b[K';

/** Where the roll for one of these requests stands. */
export function requestProgress(
  status: Status | undefined,
  requests: ReadonlySet<string | undefined>,
  forced = false,
): Piece[] {
  const held = status?.conditions?.find(({ type, status }) => type === 'Held' && status === 'True');
  const overridden = forced && status?.roll?.force && !status.roll.paused;
  if (held && held.reason !== 'Pinned' && !overridden) return [toned('yellow', held.message)];
  if (!status?.roll) return ['waiting for the operator'];
  return requests.has(status.roll.request) ? rollBar(status) : ['waiting for an earlier roll to end'];
}

/** How far a roll has come. If the table has no pod that is counted, the roll was its keeper's. */
export function podsDone(done: number, total: number): string {
  return total === 0 ? 'its keeper' : `${done} of ${counted(total, 'pod')}`;
}

export function pinnedLine(table: string): Piece[] {
  return [toned('yellow', 'held by a rollback'), `, until "dimtable resume ${table}"`];
}

export function rollBar({ roll, pods }: Status): Piece[] {
  // Until the first pod has loaded, `current` counts the pods of the roll before.
  const [done, total] = [roll?.phase === 'FirstPod' ? 0 : (pods?.current ?? 0), pods?.total || 1];
  const full = Math.round((BAR * done) / total);
  const bar = [toned('cyan', '█'.repeat(full)), toned('dim', '░'.repeat(BAR - full))];
  return [...bar, ` ${done}/${total} pods`, roll?.phase === 'FirstPod' ? `, first ${roll.firstPod}` : ''];
}

/** One line that is drawn again on a terminal; in a log, a line for each change. */
export class Progress {
  readonly #stream: NodeJS.WriteStream;
  #last = '';

  constructor(stream: NodeJS.WriteStream) {
    this.#stream = stream;
  }

  show(line: Piece[]): void {
    const text = render(line, this.#stream);
    if (text === this.#last) return;
    this.#last = text;
    if (!this.#stream.isTTY) return void this.#stream.write(`${text}\n`);
    // A line that wraps cannot be drawn over, so it is kept.
    this.#stream.write(CLEAR_LINE + text + (widthOf(line) >= (this.#stream.columns || 80) ? '\n' : ''));
  }

  end(): void {
    if (this.#stream.isTTY) this.#stream.write(CLEAR_LINE);
  }
}
