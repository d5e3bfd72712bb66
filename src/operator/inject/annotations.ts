import { LOG_LEVELS } from '../../base/log.ts';
import { Problem, quote } from '../../base/problem.ts';
import { MiB, parseSize } from '../../base/units.ts';
import type { NewPod } from '../../kubernetes/objects.ts';
import { CONNECTORS, type Connector } from '../../protocol/container.ts';
import { MAX_SHARES } from '../../table/key.ts';
import { parseRevision } from '../../table/validate.ts';
import { isCoordinator, PORT_NAMES, type PortName, type Ports } from '../sidecar-of.ts';

const SIZE = 'a size of at least 32Mi, like 512Mi';

export const annotationName = (word: string): string => `dimtable.io/${word}`;
export const portAnnotation = (port: PortName): string => annotationName(`${port}-port`);

/** How a sidecar's memory is sized: from each table's `maxMemory`, or from its measured snapshot. */
export const SIZINGS = ['declared', 'auto'] as const;
export type Sizing = (typeof SIZINGS)[number];

/** What a pod asks of its sidecar. */
export interface PodOverrides {
  /** The tables that the pod names, each with the least revision that it needs, or 0. */
  tables: Map<string, number>;
  keeper: boolean;
  waitForLoad: boolean;
  connector?: Connector;
  mapSnapshots: boolean;
  ports: Partial<Ports>;
  shares?: number;
  /** The limit in bytes, or how to size it. */
  memory?: number | Sizing;
  memoryRequest?: number;
  /** In thousandths of a core. */
  cpuRequest?: number;
  cpuLimit?: number;
  ephemeralStorage?: number;
  logLevel?: string;
  image?: string;
  /** One for each annotation that has dimtable's prefix and no meaning. */
  warnings: string[];
}

/** `250m` or `1.5`, in thousandths of a core. */
export function parseCpu(text: string): number | undefined {
  const match = /^(?:([0-9]{1,7})m|([0-9]{1,4}(?:\.[0-9]{1,3})?))$/.exec(text);
  return (match && Math.round(Number(match[1] ?? Number(match[2]) * 1000))) || undefined;
}

function parseCount(text: string, max: number): number | undefined {
  return /^[1-9][0-9]*$/.test(text) && Number(text) <= max ? Number(text) : undefined;
}

function parseBytes(text: string): number | undefined {
  const bytes = parseSize(text) ?? 0;
  return bytes >= 32 * MiB ? bytes : undefined;
}

function parseImage(text: string): string | undefined {
  return /^\w[\w.:/@-]{0,511}$/.test(text) ? text : undefined;
}

function parseSizing(text: string): Sizing | undefined {
  return SIZINGS.find((sizing) => sizing === text.toLowerCase());
}

/** Each is `NAME` or `NAME@REVISION`. */
function tableEntries(text = ''): string[] {
  return text.split(/[\s,]+/).filter(Boolean);
}

export function namedTables(annotations?: Record<string, string>): string[] {
  return tableEntries(annotations?.[annotationName('tables')]).map((entry) => entry.split('@')[0] as string);
}

/** A job manager or a driver needs the jar to plan the job, and looks nothing up. It often shares its workers' template. */
export function wantsOnlyJar({ metadata }: NewPod): boolean {
  return isCoordinator(metadata?.labels) && metadata?.annotations?.[annotationName('connector')] !== undefined;
}

function revisionsIn(entries?: string): Map<string, number> {
  const revisions = new Map<string, number>();
  for (const entry of tableEntries(entries)) {
    const [, name = '', text = '0'] = /^([^@]+)(?:@(.*))?$/.exec(entry) ?? [];
    const revision = name ? parseRevision(text) : undefined;
    if (revision === undefined) {
      const expected = 'a name, or a name and a revision like products@7';
      throw new Problem(
        'BadRequest',
        `each table in the annotation ${annotationName('tables')} must be ${expected}, not ${quote(entry)}`,
      );
    }
    revisions.set(name, Math.max(revision, revisions.get(name) ?? 0));
  }
  return revisions;
}

/** Throws BadRequest, naming the annotation, where a value makes no sense. */
export function readOverrides(annotations: Record<string, string> = {}): PodOverrides {
  const known: string[] = [];
  function read<T>(name: string, parse: (text: string) => T | undefined, expected: string): T | undefined {
    known.push(name);
    const text = annotations[name];
    const value = text === undefined ? undefined : parse(text.trim());
    if (text === undefined || value !== undefined) return value;
    throw new Problem('BadRequest', `the annotation ${name} must be ${expected}, not ${quote(text)}`);
  }
  const oneOf = <T extends string>(name: string, words: readonly T[]): T | undefined =>
    read(name, (text) => words.find((word) => word === text.toLowerCase()), `one of ${words.join(', ')}`);
  const cpu = (name: string): number | undefined => read(name, parseCpu, 'an amount of CPU like 250m or 2');
  const ports = PORT_NAMES.flatMap((name) => {
    const port = read(portAnnotation(name), (text) => parseCount(text, 65_535), 'a port from 1 to 65535');
    return port ? [[name, port]] : [];
  });
  const connector = oneOf(annotationName('connector'), CONNECTORS);
  const mapSnapshots = oneOf(annotationName('map-snapshots'), ['true', 'false']);
  return {
    tables: revisionsIn(read(annotationName('tables'), String, 'text')),
    keeper: oneOf(annotationName('keeper'), ['true', 'false']) === 'true',
    waitForLoad: oneOf(annotationName('wait-for-load'), ['true', 'false']) !== 'false',
    connector,
    mapSnapshots: mapSnapshots ? mapSnapshots === 'true' : connector !== undefined,
    ports: Object.fromEntries(ports),
    shares: read(annotationName('shares'), (text) => parseCount(text, MAX_SHARES), `a number from 1 to ${MAX_SHARES}`),
    memory: read(
      annotationName('memory'),
      (text) => parseSizing(text) ?? parseBytes(text),
      `${SIZE}, or auto or declared`,
    ),
    memoryRequest: read(annotationName('memory-request'), parseBytes, SIZE),
    ephemeralStorage: read(annotationName('ephemeral-storage'), parseBytes, SIZE),
    cpuRequest: cpu(annotationName('cpu-request')),
    cpuLimit: cpu(annotationName('cpu-limit')),
    logLevel: oneOf(annotationName('log-level'), LOG_LEVELS),
    image: read(annotationName('image'), parseImage, 'an image like registry.example.com/dimtable:1.2.3'),
    warnings: unknownIn(annotations, known),
  };
}

function unknownIn(annotations: Record<string, string>, known: readonly string[]): string[] {
  const prefix = annotationName('');
  const words = known.map((name) => name.slice(prefix.length)).sort();
  return Object.keys(annotations)
    .filter((name) => name.toLowerCase().startsWith(prefix) && !known.includes(name))
    .map((name) => `the annotation ${quote(name)} is ignored. A pod can set ${words.join(', ')}`);
}
