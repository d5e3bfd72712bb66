// Runs test files, a few at a time and the longest first: `node scripts/test.ts [--quick|--real] [--record] [WORD…]`.
import { existsSync, globSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { start } from '../test/support/processes.ts';

const DURATIONS = 'test/durations.json';
const LOGS = '.local/test-logs';
/** Tests start Node thousands of times, and its cache of compiled code saves a quarter of each start. */
const ENVIRONMENT = { FORCE_COLOR: undefined, NODE_COMPILE_CACHE: resolve('.local/compile-cache') };
/** A first run downloads jars and packages, so this only ends a file that hangs. */
const LIMIT_MINUTES = 30;
/** The emulated node is slow enough with the whole machine, so it runs alone, after the other files. */
const REAL_NODE = 'test/node/main.ts';
/** So many files always run. Up to two more start while those mostly wait, and leave a core idle. */
const USUAL_JOBS = Math.min(availableParallelism() + 1, 6);

const { values: options, positionals: words } = parseArgs({
  allowPositionals: true,
  options: {
    quick: { type: 'boolean' },
    real: { type: 'boolean' },
    record: { type: 'boolean' },
    jobs: { type: 'string' },
  },
});

const durations: Record<string, number> = existsSync(DURATIONS) ? JSON.parse(readFileSync(DURATIONS, 'utf8')) : {};
const isReal = (file: string) => file.endsWith('.real.test.ts') || file === REAL_NODE;
const isSlow = (file: string) => file.startsWith('test/e2e/') || file.endsWith('.slow.test.ts') || isReal(file);
const expectedSeconds = (file: string) => durations[file] ?? (isSlow(file) ? 60 : 0);
const secondsSince = (begin: number) => (performance.now() - begin) / 1000;

async function runFile(file: string) {
  const begin = performance.now();
  const child = start(process.execPath, ['--test-reporter=spec', file], { input: '', env: ENVIRONMENT });
  const limit = setTimeout(() => child.stop(), LIMIT_MINUTES * 60_000);
  const { code, signal, stdout } = await child.exited;
  clearTimeout(limit);
  const count = (name: string) => Number([...stdout.matchAll(new RegExp(`^ℹ ${name} (\\d+)$`, 'gm'))].at(-1)?.[1] ?? 0);
  const passed = count('pass');
  // A test that did not run proves nothing, and neither does a file that crashed or holds no test.
  const notPassed = count('fail') + count('cancelled') + count('skipped') + count('todo');
  const failed = notPassed || (code === 0 && passed > 0 ? 0 : 1);
  return { passed, failed, seconds: secondsSince(begin), ending: signal ?? code, output: child.output };
}

function report(file: string, { passed, failed, seconds, ending, output }: Awaited<ReturnType<typeof runFile>>): void {
  const log = join(LOGS, `${file.replaceAll('/', '_')}.log`);
  writeFileSync(log, output);
  console.log(
    `${failed ? 'FAIL' : 'ok  '} ${seconds.toFixed(1).padStart(6)} s ${String(passed + failed).padStart(4)}  ${file}`,
  );
  if (!failed) return;
  const details = output.slice(Math.max(0, output.lastIndexOf('✖ failing tests:'))).trimEnd();
  const shown = details.length > 8000 ? `${details.slice(0, 5000)}\n…\n${details.slice(-3000)}` : details;
  console.log(`${shown}\nIt ended with ${ending}. All its output is in ${log}\n`.replace(/^(?=.)/gm, '    | '));
}

const files = globSync(['test/**/*.test.ts', REAL_NODE])
  .filter((file) => isReal(file) === Boolean(options.real) && !(options.quick && isSlow(file)))
  .filter((file) => words.length === 0 || words.some((word) => file.includes(word)))
  .sort((a, b) => expectedSeconds(b) - expectedSeconds(a) || a.localeCompare(b));
const total = { passed: 0, failed: 0, files: files.length };
const failures: string[] = [];
const begin = performance.now();

async function runAndCount(file: string): Promise<void> {
  const result = await runFile(file);
  report(file, result);
  total.passed += result.passed;
  total.failed += result.failed;
  if (result.failed) failures.push(file);
  else durations[file] = Math.round(result.seconds);
}

/** Whether half a core or more has no work during the next two seconds. */
async function hasIdleCore(): Promise<boolean> {
  const busyMillis = () => cpus().reduce((sum, { times }) => sum + times.user + times.nice + times.sys + times.irq, 0);
  const before = busyMillis();
  await sleep(2000, undefined, { ref: false });
  return (busyMillis() - before) / 2000 <= availableParallelism() - 0.5;
}

async function runSideBySide(queue: string[]): Promise<void> {
  const [least, most] = options.jobs ? [Number(options.jobs), Number(options.jobs)] : [USUAL_JOBS, USUAL_JOBS + 2];
  const running = new Set<Promise<unknown>>();
  for (const file of queue) {
    while (running.size >= least) {
      if ((await Promise.race([hasIdleCore(), ...running])) === true && running.size < most) break;
    }
    const run: Promise<unknown> = runAndCount(file).finally(() => running.delete(run));
    running.add(run);
  }
  await Promise.all(running);
}

mkdirSync(LOGS, { recursive: true });
await runSideBySide(files.filter((file) => file !== REAL_NODE));
if (files.includes(REAL_NODE)) await runAndCount(REAL_NODE);
if (options.record) {
  const long = Object.entries(durations).filter(
    ([file, seconds]) => existsSync(file) && (seconds >= 5 || isSlow(file)),
  );
  writeFileSync(DURATIONS, `${JSON.stringify(Object.fromEntries(long.sort()), null, 2)}\n`);
}
console.log(
  `\n${total.files} files in ${Math.round(secondsSince(begin))} s${failures.map((file) => `\nFAIL ${file}`).join('')}`,
);
console.log(`${total.passed} passed, ${total.failed} failed`);
process.exitCode = total.failed === 0 && total.passed > 0 ? 0 : 1;
