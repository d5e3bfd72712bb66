// An earlier commit's command, built from the checkout's history.
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { root, tempFolder } from './folders.ts';
import { output, run } from './processes.ts';

/** The commit of release 0.1.0. */
export const FIRST_RELEASE = '129f8ac';
/** The commit of release 0.2.0. */
export const LAST_RELEASE = 'eeda557';

/** The path of a commit's built command. It is built once, and kept in `.local/releases`. */
export async function releaseCommand(revision = FIRST_RELEASE): Promise<string> {
  const commit = await commitOf(revision);
  const folder = join(root, '.local/releases', commit);
  if (!existsSync(folder)) await build(commit, folder);
  return join(folder, 'dimtable.js');
}

/** The folder of a commit's chart. */
export async function releaseChart(revision: string): Promise<string> {
  const folder = tempFolder('chart');
  await output('git', ['archive', '--output', join(folder, 'chart.tar'), revision, 'charts'], { cwd: root });
  await output('tar', ['-xf', 'chart.tar'], { cwd: folder });
  return join(folder, 'charts/dimtable');
}

async function commitOf(revision: string): Promise<string> {
  const args = ['rev-parse', '--verify', '--quiet', '--end-of-options', `${revision}^{commit}`];
  const { code, stdout, stderr } = await run('git', args, { cwd: root });
  if (code === 0) return stdout.trim();
  throw new Error(
    `${revision} is not in this checkout's history; a shallow clone needs git fetch --unshallow\n${stderr}`,
  );
}

async function build(commit: string, folder: string): Promise<void> {
  const checkout = tempFolder('release');
  await output('git', ['archive', '--output', join(checkout, 'files.tar'), commit], { cwd: root });
  await output('tar', ['-xf', 'files.tar'], { cwd: checkout });
  if (hasPackagesOf(checkout)) symlinkSync(join(root, 'node_modules'), join(checkout, 'node_modules'));
  else await output('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund'], { cwd: checkout });

  // Test files run side by side, so the folder appears whole or not at all.
  mkdirSync(dirname(folder), { recursive: true });
  const partial = mkdtempSync(`${folder}.partial-`);
  try {
    await output(process.execPath, ['scripts/build.js', partial], { cwd: checkout });
    renameSync(partial, folder);
  } catch (error) {
    rmSync(partial, { recursive: true, force: true });
    if (!existsSync(folder)) throw error;
  }
}

/** Whether this tree locks every package of that checkout, at the same version. */
function hasPackagesOf(checkout: string): boolean {
  const locked = (folder: string) => JSON.parse(readFileSync(join(folder, 'package-lock.json'), 'utf8')).packages;
  const [ours, theirs] = [locked(root), locked(checkout)];
  return Object.keys(theirs).every((path) => path === '' || ours[path]?.version === theirs[path].version);
}
