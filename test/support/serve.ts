import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import type { Report } from '../../src/protocol/report.ts';
import { API_VERSION, KIND } from '../../src/table/schema.ts';
import { builtCommand } from './dimtable.ts';
import { tempFolder } from './folders.ts';
import { type Child, type StartOptions, start } from './processes.ts';

/** YAML text, or the objects of its documents. */
export type ManifestInput = string | object | object[];

export interface Ports {
  http: number;
  redis: number;
  status: number;
  peer?: number;
}

export function tableManifest(name: string, spec: object, annotations?: Record<string, string>) {
  return { apiVersion: API_VERSION, kind: KIND, metadata: { name, annotations }, spec };
}

export function secretManifest(name: string, stringData: Record<string, string>) {
  return { apiVersion: 'v1', kind: 'Secret', metadata: { name }, stringData };
}

/** Talks to a running sidecar, wherever it runs. */
export class SidecarClient {
  readonly ports: Ports;
  /** Of the HTTP lookup port, as in DIMTABLE_URL. */
  readonly url: string;
  readonly statusUrl: string;

  constructor(ports: Ports, host = '127.0.0.1') {
    this.ports = ports;
    this.url = `http://${host}:${ports.http}`;
    this.statusUrl = `http://${host}:${ports.status}`;
  }

  /** Each key's rows. Throws with the status and the problem's text on any other answer. */
  async lookup(table: string, keys: unknown[], notBefore?: string) {
    return (await this.answer(table, keys, notBefore)).results;
  }

  /** As `lookup`, with the time in the answer's Dimtable-As-Of. */
  async answer(table: string, keys: unknown[], notBefore?: string) {
    const headers = { 'content-type': 'application/json', ...(notBefore && { 'dimtable-not-before': notBefore }) };
    const request = { method: 'POST', body: JSON.stringify({ keys }), headers };
    const response = await fetch(`${this.url}/v1/tables/${table}/lookup`, request);
    return { ...(await bodyOf(response)), asOf: Date.parse(response.headers.get('dimtable-as-of')) };
  }

  describe(table: string) {
    return json(`${this.url}/v1/tables/${table}`);
  }

  claim(table: string, share: number, of: number) {
    return json(`${this.url}/v1/tables/${table}/shares/${share}?of=${of}`, { method: 'PUT' });
  }

  status(): Promise<Report> {
    return json(`${this.statusUrl}/status`);
  }

  /** The body of /readyz: `ok\n`, or the reasons. */
  async readiness(): Promise<string> {
    return (await fetch(`${this.statusUrl}/readyz`)).text();
  }

  async metrics(): Promise<string> {
    return (await fetch(`${this.statusUrl}/metrics`)).text();
  }

  /** One sample, as in `dimtable_table_rows{table="products"}`. */
  async metric(sample: string): Promise<number | undefined> {
    const line = (await this.metrics()).split('\n').find((each) => each.startsWith(`${sample} `));
    return line === undefined ? undefined : Number(line.slice(sample.length));
  }
}

async function json(url: string, request?: RequestInit) {
  return bodyOf(await fetch(url, request));
}

async function bodyOf(response: Response) {
  const text = await response.text();
  if (!response.ok) throw Object.assign(new Error(`${response.status} ${text}`), { status: response.status });
  return JSON.parse(text);
}

/** The JSON lines that a sidecar has logged. */
export function logLines(output: string) {
  return output
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
}

export function listeningPorts(child: Child): Promise<Ports> {
  return child.until('its ports', () => logLines(child.stdout).find(({ message }) => message === 'listening')?.ports);
}

export class Serve extends SidecarClient {
  readonly child: Child;
  readonly file: string;

  constructor(child: Child, ports: Ports, file: string) {
    super(ports);
    this.child = child;
    this.file = file;
  }

  get logs() {
    return logLines(this.child.stdout);
  }

  /** Replaces the manifests. It does not wait for their effect. */
  write(manifests: ManifestInput): void {
    writeManifests(this.file, manifests);
  }

  async ready(): Promise<void> {
    await this.child.until('its tables to load', async () => (await this.readiness()) === 'ok\n');
  }

  async stop(): Promise<void> {
    await this.child.stop();
  }
}

export interface ServeOptions extends StartOptions {
  /** The path of another build's command. Default: this tree's. */
  command?: string;
  /** Wait until every ALL table is loaded. Default true. */
  ready?: boolean;
  /** After the helper's own, so `--http-port N` fixes a port. */
  args?: string[];
  /** Flags for Node itself. */
  nodeArgs?: string[];
}

/** The built `dimtable serve`, on free ports. */
export async function startServe(manifests: ManifestInput, options: ServeOptions = {}): Promise<Serve> {
  const { ready = true, args = [], nodeArgs = [], command = builtCommand(), ...rest } = options;
  const file = join(tempFolder('serve'), 'tables.yaml');
  writeManifests(file, manifests);
  const ports = ['--http-port', '0', '--redis-port', '0', '--status-port', '0'];
  const child = start(process.execPath, [...nodeArgs, command, 'serve', '-f', file, ...ports, ...args], rest);
  try {
    const serve = new Serve(child, await listeningPorts(child), file);
    if (ready) await serve.ready();
    return serve;
  } catch (error) {
    await child.stop();
    throw error;
  }
}

function writeManifests(file: string, manifests: ManifestInput): void {
  const documents = (objects: object[]) => objects.map((each) => stringify(each, { version: '1.1' })).join('---\n');
  writeFileSync(`${file}.new`, typeof manifests === 'string' ? manifests : documents([manifests].flat()));
  renameSync(`${file}.new`, file);
}
