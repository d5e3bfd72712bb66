import { abortable, pause, withDeadline } from '../../../base/async/deadline.ts';
import { Mutex } from '../../../base/async/mutex.ts';
import { NextRun } from '../../../base/async/next-run.ts';
import type { Millis } from '../../../base/units.ts';
import { silence } from '../../feed.ts';
import type { SourceOptions } from '../../source.ts';
import type { Query } from '../catalog.ts';
import { PostgresConnection, type Result } from '../connection.ts';
import { sqlState } from '../errors.ts';
import type { Statement } from '../statement.ts';
import { type Moment, momentOf, question, type Subject, stateOf, type TableState } from './moment.ts';

/** A statement that meets a locked table gives the connection back at once, and is tried again after this long. */
const LOCK_PAUSE: Millis = 200;
// The planner takes the catalog's recursive queries for costly, and would compile them, or plan them anew each time.
const SETTINGS = ["lock_timeout = '10ms'", 'jit = off', 'plan_cache_mode = force_generic_plan'];

// A commit flushes the log only if its transaction has written to it. The message is rolled back, so that no subscriber
// gets it. If the user may not write one, the commit still makes the WAL writer flush in its next rounds.
const FLUSH = `DO $$ BEGIN
  PERFORM pg_catalog.set_config('synchronous_commit', 'local', true), pg_catalog.txid_current();
  BEGIN
    PERFORM pg_catalog.pg_logical_emit_message(true, 'dimtable', '');
    RAISE EXCEPTION 'undo';
  EXCEPTION WHEN OTHERS THEN NULL;
  END;
END $$`;

/** What the connection needs of its reader. All of it changes as tables come and go. */
export interface Asker {
  readonly options: SourceOptions;
  /** How long the server may be silent. */
  readonly patience: Millis;
  readonly publications: Iterable<string>;
  /** Aborts when the last table has left. */
  readonly closed: AbortSignal;
}

export interface Answer {
  moment: Moment;
  /** Makes the server write its log to disk up to the moment's end. All who share the moment share one write. */
  flush(): Promise<unknown>;
  state: TableState;
}

/** The one ordinary connection of a reader. A caller that gives up does not end a statement, which others may share. */
export class Questions {
  readonly #asker: Asker;
  readonly #turns = new Mutex();
  readonly #rounds = new NextRun(() => this.#askAll());
  readonly #flushes = new NextRun(() => this.#run(() => ({ text: FLUSH }), this.#asker.closed));
  #connection?: PostgresConnection;
  #asking = new Set<Subject>();
  #last?: { server?: string; moment: Moment };

  constructor(asker: Asker) {
    this.#asker = asker;
    asker.closed.addEventListener('abort', () => void this.#turns.run(async () => this.#connection?.close()));
  }

  queryUntil(signal: AbortSignal): Query {
    return (statement) => this.#run(() => statement, signal);
  }

  /** Gives a moment from after the call. Questions that come together share one statement. */
  async ask(subject: Subject, signal: AbortSignal): Promise<Answer> {
    this.#asking.add(subject);
    return (await abortable(this.#rounds.join(), signal)).get(subject) as Answer;
  }

  async #askAll(): Promise<Map<Subject, Answer>> {
    const subjects = [...this.#asking];
    this.#asking = new Set();
    const asker = this.#asker;
    const { rows } = await this.#run((version) => question(version, subjects, asker.publications), asker.closed);
    const [moment, states] = [momentOf(rows[0] ?? []), rows.map(stateOf)];
    const server = states[0]?.epoch.server;
    // If no transaction has ended since the last moment, what the log has gained is no commit, and need not be waited for.
    const last = this.#last;
    if (last && last.server === server && last.moment.snapshot === moment.snapshot) moment.end = last.moment.end;
    this.#last = { server, moment };
    let flushing: Promise<unknown> | undefined;
    const flush = () => (flushing ??= this.#flushes.join());
    return new Map(subjects.map((subject, i) => [subject, { moment, flush, state: states[i] as TableState }]));
  }

  async #run(statementFor: (version: number) => Statement, caller: AbortSignal): Promise<Result> {
    for (;;) {
      try {
        return await abortable(
          this.#turns.run(() => this.#send(statementFor), caller),
          caller,
        );
      } catch (error) {
        if (sqlState(error) !== '55P03') throw error;
        await pause(LOCK_PAUSE, caller);
      }
    }
  }

  #send(statementFor: (version: number) => Statement): Promise<Result> {
    const { patience, closed } = this.#asker;
    return withDeadline(
      patience,
      () => silence(patience),
      closed,
      async ({ signal }) => {
        if (!this.#connection?.open)
          this.#connection = await PostgresConnection.open(this.#asker.options, signal, SETTINGS);
        return this.#connection.query(statementFor(this.#connection.version), signal);
      },
    );
  }
}
