import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parse, stringify } from 'yaml';
import { parseDuration, SECOND } from '../../src/base/units.ts';
import { folderWith } from '../support/folders.ts';
import { output } from '../support/processes.ts';
import { read, render } from './chart.ts';

const TABLE = { namespace: 'shop', table: 'items' };
const selector = (name, labels) => `${name}{${Object.entries(labels).map(([label, value]) => `${label}="${value}"`)}}`;
/** A series is a selector and a value that stays, or `START+STEP`. */
const operator = (name, value, labels) => [selector(`dimtable_operator_${name}`, { ...TABLE, ...labels }), value];
const sidecar = (name, value, labels) => [selector(`dimtable_${name}`, { ...TABLE, pod: 'a', ...labels }), value];
const pods = (counts) => Object.entries(counts).map(([state, count]) => operator('table_pods', count, { state }));
const condition = (type, value) => operator('table_condition', value, { condition: type });
const held = condition('Held', 1);

const aged = (seconds, ready = 1) => [
  operator('table_age_seconds', seconds),
  operator('table_ttl_seconds', 60),
  ...pods({ ready }),
];
const behind = (current, restartRequired, older = 0) => pods({ ready: 3, current, restartRequired, older });
const lagging = (seconds, state) => [operator('table_follow_lag_seconds', seconds, { state })];
const lookups = (failed) => [
  sidecar('keys_failed_total', `0+${failed}`),
  sidecar('cache_hits_total', '0+900'),
  sidecar('cache_misses_total', '0+100'),
];
const lru = (bytes) => [sidecar('table_bytes', bytes), sidecar('table_max_bytes', 100)];
const snapshot = (bytes) => [...lru(bytes), sidecar('table_loaded_timestamp_seconds', 1)];
const pool = (used) => [
  ['dimtable_pool_bytes{namespace="shop",pod="a"}', 200],
  ['dimtable_pool_used_bytes{namespace="shop",pod="a"}', used],
];
const unverified = (total) => [condition('Verified', 0), ...pods({ total })];
const leaders = (...values) => values.map((value, i) => [`dimtable_operator_leader{pod="${i}"}`, value]);
const watch = (up) => [['dimtable_operator_watch_up{namespace="gone",resource="pods"}', up]];
const expiry = (days) => [['dimtable_operator_certificate_expiry_timestamp_seconds', days * 86_400]];
const gauge = (name, labels) => ({ fires: [operator(name, 1, labels)], quiet: [[operator(name, 0, labels)]] });

/** For each alert: series that fire it, and several that come close. */
const CASES = {
  StaleData: { fires: aged(181), quiet: [aged(179), aged(181, 0), [...aged(181), held]] },
  PodsBehind: { fires: behind(1, 1), quiet: [behind(3, 0), behind(1, 2), behind(1, 1, 1), [...behind(1, 0), held]] },
  PodsOnOlderSpec: gauge('table_pods', { state: 'restartRequired' }),
  OlderSidecars: {
    fires: [...pods({ older: 1 }), held, operator('table_pinned', 1)],
    quiet: [pods({ older: 0 }), [...pods({ older: 1 }), held]],
  },
  PodsFrozen: gauge('table_pods', { state: 'frozen' }),
  PodsDiverged: gauge('table_pods', { state: 'diverged' }),
  FollowLagging: {
    fires: lagging(80, 'Failing'),
    quiet: [
      lagging(40, 'Following'),
      lagging(80, 'Held'),
      [...lagging('80 stale _', 'Held'), ...lagging(80, 'Starting')],
    ],
  },
  PodsUnreachable: gauge('table_pods', { state: 'unreachable' }),
  PodBlocked: {
    fires: [sidecar('table_ready', 0), sidecar('table_ready', 1, { pod: 'b' })],
    quiet: [[sidecar('table_ready', '1 0+0')], [sidecar('table_ready', 0), sidecar('cache_misses_total', 5)]],
  },
  LookupsFailing: { fires: lookups(11), quiet: [lookups(9)] },
  TableNearMemory: { fires: snapshot(91), quiet: [snapshot(89), lru(100)] },
  PoolNearlyFull: {
    fires: [...snapshot(50), sidecar('table_on_disk', 0), ...pool(150)],
    quiet: [
      [...snapshot(50), sidecar('table_on_disk', 1), ...pool(150)],
      [...snapshot(5), ...pool(190)],
      [...lru(100), ...pool(200)],
    ],
  },
  SpecUnverified: { fires: unverified(1), quiet: [unverified(0), [...unverified(1), held]] },
  Pinned: gauge('table_pinned'),
  Suspended: gauge('table_suspended'),
  NotKept: { fires: [condition('Kept', 0)], quiet: [[condition('Kept', 1), condition('Held', 0)]] },
  RollFailed: gauge('table_roll_failures'),
  TableNotReady: { fires: [condition('Ready', 0)], quiet: [[condition('Ready', 1), condition('Held', 0)]] },
  TableDeleted: gauge('missing_table_pods'),
  WatchDown: { fires: watch(0), quiet: [watch(1)], labels: { namespace: 'gone', resource: 'pods' } },
  NotPlanning: gauge('table_unplanned'),
  NoLeader: { fires: leaders(0, 0), quiet: [leaders(0, 1)], labels: {} },
  CertificateEnding: { fires: expiry(6), quiet: [expiry(8)], labels: {} },
};

const expand = (text, labels) =>
  text
    .replace(/\{\{ with (\S+) \}\}(.*)\{\{ \. \}\}\{\{ end \}\}/, '$2{{ $1 }}')
    .replace(/\{\{ \$labels\.(\w+) \}\}/g, (_, name) => labels[name]);

/** Each rule has a run of its own, in steps of a tenth of its `for`, so that a day takes no longer than a minute. */
async function testRule(rule, { fires, quiet, labels = TABLE }) {
  const step = parseDuration(rule.for) / SECOND / 10;
  const annotations = Object.entries(rule.annotations).map(([name, text]) => [name, expand(text, labels)]);
  const alert = { exp_labels: { ...labels, ...rule.labels }, exp_annotations: Object.fromEntries(annotations) };
  const scenario = (series, ...exp_alerts) => ({
    interval: `${step}s`,
    input_series: series.map(([name, value]) => ({
      series: name,
      values: typeof value === 'number' ? `${value}+0x15` : `${value}x15`,
    })),
    alert_rule_test: [
      { alertname: rule.alert, eval_time: `${9 * step}s`, exp_alerts: [] },
      { alertname: rule.alert, eval_time: `${14 * step}s`, exp_alerts },
    ],
  });
  const tests = [scenario(fires, alert), ...quiet.map((series) => scenario(series))];
  const cwd = folderWith({
    'rules.yaml': stringify({ groups: [{ name: 'dimtable', rules: [rule] }] }),
    'tests.yaml': stringify({ rule_files: ['rules.yaml'], evaluation_interval: `${step}s`, tests }),
  });
  assert.match(await output('promtool', ['test', 'rules', 'tests.yaml'], { cwd }), /SUCCESS/);
}

for (const rule of parse(read('config/alerts.yaml')).groups[0].rules) {
  test(`${rule.alert} fires on its fault alone, after its time, and links to its part of the manual`, async () => {
    await testRule(rule, CASES[rule.alert.replace('Dimtable', '')]);
    assert.equal(rule.annotations.runbook_url, `docs/operations.md#${rule.alert.toLowerCase()}`);
    assert.ok(read('docs/operations.md').includes(`\n### ${rule.alert}\n`));
  });
}

test('the chart tunes an alert, labels it, links it and turns another off', async () => {
  const tuned = { threshold: 0.5, for: '2h', severity: 'page', labels: { team: 'b' } };
  const all = await render({
    alerts: {
      enabled: true,
      runbookUrl: 'https://example.com/operations',
      ruleLabels: { team: 'a', site: 'x' },
      rules: { DimtablePinned: { enabled: false }, DimtableTableNearMemory: tuned },
    },
  });
  const { rules } = all('PrometheusRule')[0].spec.groups[0];
  assert.deepEqual(
    rules.map(({ alert }) => alert),
    Object.keys(CASES).flatMap((name) => (name === 'Pinned' ? [] : `Dimtable${name}`)),
  );
  const rule = rules.find(({ alert }) => alert === 'DimtableTableNearMemory');
  assert.deepEqual(
    [rule.for, rule.labels, rule.annotations.runbook_url],
    ['2h', { severity: 'page', team: 'b', site: 'x' }, 'https://example.com/operations#dimtabletablenearmemory'],
  );
  await testRule(rule, { fires: snapshot(51), quiet: [snapshot(49)] });
});
