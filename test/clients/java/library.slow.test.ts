import { after, describe } from 'node:test';
import { fileTests } from './files.ts';
import { startProbe } from './probe.ts';
import { rowTests } from './rows.ts';
import { sidecarTests } from './sidecars.ts';

const probe = await startProbe();
after(() => probe.jvm.stop());

describe('files that TypeScript writes', () => fileTests(probe));
describe('beside a sidecar', () => sidecarTests(probe));
describe('rows by name, with and without a wait', () => rowTests(probe));
