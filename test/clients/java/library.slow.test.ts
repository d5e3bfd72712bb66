import { after, describe } from 'node:test';
import { answerTests } from './answers.ts';
import { fileTests } from './files.ts';
import { logTests } from './logs.ts';
import { startProbe } from './probe.ts';
import { rowTests } from './rows.ts';
import { sidecarTests } from './sidecars.ts';

const probe = await startProbe();
after(() => probe.jvm.stop());

describe('files that TypeScript writes', () => fileTests(probe));
describe('logs that TypeScript writes', () => logTests(probe));
describe('the same answers from the files and by the socket', () => answerTests(probe));
describe('beside a sidecar', () => sidecarTests(probe));
describe('rows by name, with and without a wait', () => rowTests(probe));
