import jsonPatch from 'fast-json-patch';
import { MiB } from '../../../src/base/units.ts';
import { parseOrder } from '../../../src/migrations/order.ts';
import { inject } from '../../../src/operator/inject/inject.ts';
import { tableObject } from '../fixtures.ts';

export const DEFAULTS = {
  image: 'dimtable:1',
  pullPolicy: 'IfNotPresent',
  pullSecrets: [],
  logLevel: 'info',
  baseMemory: 100 * MiB,
  cpuRequest: 100,
  guaranteedCpu: 500,
};
export const products = tableObject('products');
export const selecting = { podSelector: { matchLabels: { app: 'job' } } };

/** Annotations are given without their prefix. */
export function podWith(overrides = {}, spec = {}, metadata = {}) {
  const entries = Object.entries({ tables: 'products', ...overrides }).map(([name, text]) => [
    `dimtable.io/${name}`,
    text,
  ]);
  return {
    metadata: { generateName: 'job-', labels: { app: 'job' }, annotations: Object.fromEntries(entries), ...metadata },
    spec: { containers: [{ name: 'job' }], ...spec },
  };
}

export function admit(pod, tables = [products], defaults = {}, ranges = []) {
  const { patch } = inject(pod, tables, { ...DEFAULTS, ...defaults }, 1000, ranges);
  return jsonPatch.applyPatch(structuredClone(pod), patch, true).newDocument;
}

export const sidecarIn = (pod) => pod.spec.initContainers.at(-1);
export const envOf = ({ env }) =>
  Object.fromEntries(env.map(({ name, value, valueFrom }) => [name, value ?? valueFrom]));
export const orderIn = (pod, table) => parseOrder(pod.metadata.annotations[`orders.dimtable.io/${table}`]);
