import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';
import { parseDuration, SECOND } from '../base/units.ts';
import { VERSION } from '../base/version.ts';
import type { KubeObject } from '../kubernetes/objects.ts';
import type { TableObject } from '../roll/observed.ts';
import { pinOf } from '../roll/pin.ts';
import type { Status } from '../roll/status.ts';
import type { Spec } from '../table/schema.ts';

const PREFIX = 'dimtable_operator_';

/** What the leader knows. The other replica reports none of it. */
export interface Leadership {
  tables(): (TableObject & KubeObject)[];
  queuedPods(): number;
  /** An empty namespace means all of them. */
  watches(): { resource: string; namespace: string; up: boolean }[];
  missingTables(): { namespace: string; table: string; pods: number }[];
}

type Samples = [labels: Record<string, string>, value: number | undefined][];

type TableSamples = (status: Status, table: TableObject) => Samples;

const instant = (time?: string): Samples => (time ? [[{}, Date.parse(time) / SECOND]] : []);
const length = (duration?: string): Samples => (duration ? [[{}, (parseDuration(duration) ?? 0) / SECOND]] : []);

function age({ asOf, verifiedAt }: Status): Samples {
  if (!asOf) return [];
  const since = Math.max(Date.parse(asOf), Date.parse(verifiedAt ?? asOf));
  return [[{}, Math.max(0, Date.now() - since) / SECOND]];
}

const TABLE_GAUGES: [name: string, help: string, labels: string[], samples: TableSamples][] = [
  [
    'table_condition',
    '1 where the condition is true, else 0.',
    ['condition'],
    ({ conditions = [] }) => conditions.map(({ type, status }) => [{ condition: type }, Number(status === 'True')]),
  ],
  [
    'table_pods',
    "The table's pods, as its status counts them.",
    ['state'],
    ({ pods }) =>
      Object.entries(pods ? { frozen: 0, diverged: 0, keepers: 0, older: 0, ...pods } : {}).map(([state, count]) => [
        { state },
        count,
      ]),
  ],
  [
    'table_ttl_seconds',
    'The time between the rolls of an ALL table.',
    [],
    ({ policy, activeSpec, follow }) =>
      length(policy === 'ALL' ? (follow?.scanEvery ?? (activeSpec as Spec | undefined)?.cache?.ttl) : undefined),
  ],
  ['table_age_seconds', 'The time since the accepted rows were scanned, or last confirmed by a probe.', [], age],
  [
    'table_follow_lag_seconds',
    'What no pod lags behind the source by, under reload.follow.',
    ['state'],
    ({ follow }) => (follow?.state ? [[{ state: follow.state }, follow.lagSeconds]] : []),
  ],
  ['table_bytes', 'The size of the rows in service.', [], ({ bytes }) => [[{}, bytes]]],
  [
    'table_cohorts',
    'The older specs that pods are still reloaded with.',
    [],
    ({ cohorts = [] }) => [[{}, cohorts.length]],
  ],
  [
    'table_pinned',
    '1 while the table is pinned to a snapshot, else 0.',
    [],
    (_, table) => [[{}, Number(pinOf(table) !== undefined)]],
  ],
  [
    'table_suspended',
    "1 while reload.suspend is set, or a calendar's suspend holds a roll, else 0.",
    [],
    ({ conditions = [] }, { spec }) => {
      const held = conditions.some(({ type, reason }) => type === 'Held' && reason === 'Suspended');
      return [[{}, Number(held || (spec as Spec | undefined)?.reload?.suspend === true)]];
    },
  ],
  ['table_rows', 'The rows in service.', [], ({ rows }) => [[{}, rows]]],
  [
    'table_roll_failures',
    'The rolls that have failed in a row.',
    [],
    (status) => {
      const failures = [status, ...(status.cohorts ?? [])].flatMap((each) => each.failures ?? []);
      return [[{}, Math.max(0, ...failures.map(({ attempts }) => attempts))]];
    },
  ],
  ['table_last_reload_timestamp_seconds', 'When the last roll ended.', [], (status) => instant(status.lastReloadTime)],
  ['table_next_reload_timestamp_seconds', 'When the next roll is due.', [], (status) => instant(status.nextReloadTime)],
  [
    'table_last_reload_duration_seconds',
    'How long the last roll with a load took.',
    [],
    (status) => length(status.lastReloadDuration),
  ],
];

export class Metrics {
  readonly registry = new Registry();
  leadership?: Leadership;

  readonly admissions = this.#counter('admissions_total', 'Admission reviews.', ['webhook', 'result']);
  readonly writes = this.#counter('api_writes_total', "The controller's writes to the API server.", [
    'resource',
    'result',
  ]);
  readonly polls = this.#counter('polls_total', "Polls of sidecars' status.", ['result']);
  readonly admissionSeconds = new Histogram({
    name: `${PREFIX}admission_duration_seconds`,
    help: 'How long an admission review took.',
    labelNames: ['webhook'],
    buckets: [0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5],
    registers: [this.registry],
  });
  readonly certificateExpiry = this.#gauge(
    'certificate_expiry_timestamp_seconds',
    "When the webhook's certificate ends.",
  );

  constructor() {
    // The default of 10 ms would wake an idle operator a hundred times a second.
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 500 });
    this.#gauge('leader', '1 in the replica that plans, else 0.', [], () => [[{}, Number(Boolean(this.leadership))]]);
    this.#gauge('queued_pods', 'Pods whose orders wait to be written.', [], () => [
      [{}, this.leadership?.queuedPods() ?? 0],
    ]);
    this.#gauge('watch_up', '1 while a collection can be read, else 0.', ['resource', 'namespace'], () =>
      (this.leadership?.watches() ?? []).map(({ resource, namespace, up }) => [{ resource, namespace }, Number(up)]),
    );
    this.#gauge('missing_table_pods', 'Pods that still serve a table that was deleted.', ['namespace', 'table'], () =>
      (this.leadership?.missingTables() ?? []).map(({ namespace, table, pods }) => [{ namespace, table }, pods]),
    );
    this.#gauge('table_unplanned', '1 while the status does not answer the spec, else 0.', ['namespace', 'table'], () =>
      (this.leadership?.tables() ?? []).map(({ metadata: { namespace, name, generation }, status }) => [
        { namespace, table: name },
        Number(status?.observedGeneration !== generation),
      ]),
    );
    new Gauge({
      name: 'dimtable_build_info',
      help: 'Always 1. Its labels name the release.',
      labelNames: ['version'],
      registers: [this.registry],
    }).set({ version: VERSION }, 1);
    for (const [name, help, labels, samples] of TABLE_GAUGES) {
      this.#gauge(name, help, ['namespace', 'table', ...labels], () => this.#ofTables(samples));
    }
  }

  #ofTables(samples: TableSamples): Samples {
    return (this.leadership?.tables() ?? []).flatMap((table): Samples => {
      const { namespace, name } = table.metadata;
      return (table.status ? samples(table.status, table) : []).map(([labels, value]) => [
        { namespace, table: name, ...labels },
        value,
      ]);
    });
  }

  #counter(name: string, help: string, labelNames: string[]): Counter {
    return new Counter({ name: PREFIX + name, help, labelNames, registers: [this.registry] });
  }

  #gauge(name: string, help: string, labelNames: string[] = [], samples?: () => Samples): Gauge {
    return new Gauge({
      name: PREFIX + name,
      help,
      labelNames,
      registers: [this.registry],
      collect() {
        if (!samples) return;
        this.reset();
        for (const [labels, value] of samples()) if (value !== undefined) this.set(labels, value);
      },
    });
  }
}
