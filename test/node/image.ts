import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { basename, dirname, join, matchesGlob, relative } from 'node:path';
import { root, tempFolder } from '../support/folders.ts';
import { maven } from '../support/maven.ts';
import { output } from '../support/processes.ts';

const BASE_NODE = '/usr/local/bin/node';

export interface Image {
  /** Its files. */
  folder: string;
  config: { User?: string; Entrypoint?: string[]; Cmd?: string[]; Env?: string[] };
}

interface Stage extends Image {
  workdir: string;
}

/**
 * Follows the Dockerfile with no container runtime. Each stage is a folder, and this machine stands in for the base
 * images: its Node and Maven for theirs, and the checkout's packages for `npm ci`. With `jars: false` it leaves out
 * the connectors, whose build takes a minute and downloads Spark.
 */
export async function followDockerfile({ jars = true } = {}): Promise<Image> {
  const lines = fs.readFileSync(join(root, 'Dockerfile'), 'utf8').replaceAll('\\\n', ' ');
  const stages = new Map<string, Stage>();
  let stage!: Stage;
  for (const [line, instruction, text] of lines.matchAll(/^([A-Z]+) (.*)/gm)) {
    if (!jars && /^(RUN mvn|COPY --from=connectors) /.test(line)) continue;
    if (instruction === 'FROM') {
      stage = { folder: tempFolder('stage'), workdir: '/', config: {} };
      stages.set(text.split(' ').at(-1) as string, stage);
    } else if (instruction === 'WORKDIR') stage.workdir = text;
    else if (instruction === 'COPY') copy(stage, text.split(' '), stages);
    else if (instruction === 'RUN') await run(stage, text);
    else if (instruction === 'USER') stage.config.User = text;
    else if (instruction === 'ENTRYPOINT') stage.config.Entrypoint = JSON.parse(text);
    else throw new Error(`the test cannot follow this line of the Dockerfile: ${line}`);
  }
  // This Node keeps its own path in the image, since it may find its libraries from there.
  if (process.execPath !== BASE_NODE) {
    fs.mkdirSync(join(stage.folder, dirname(BASE_NODE)), { recursive: true });
    fs.symlinkSync(process.execPath, join(stage.folder, BASE_NODE));
  }
  await output('chmod', ['-R', 'a+rX', stage.folder]);
  return stage;
}

function copy({ folder, workdir }: Stage, words: string[], stages: Map<string, Stage>): void {
  const from = words[0].startsWith('--from=') ? (stages.get(words.shift()?.slice(7) ?? '') as Stage).folder : root;
  const isSent = (source: string) => from !== root || isInContext(relative(root, source));
  const target = words.pop() as string;
  const to = join(folder, target.startsWith('/') ? '' : workdir, target);
  for (const word of words) {
    const sources = fs.globSync(join(from, word)).filter(isSent);
    if (sources.length === 0) throw new Error(`the Dockerfile copies ${word}, which its build does not have`);
    for (const source of sources) {
      const intoFolder = target.endsWith('/') && fs.statSync(source).isFile();
      const options = { recursive: true, verbatimSymlinks: true, filter: isSent };
      fs.cpSync(source, intoFolder ? join(to, basename(source)) : to, options);
    }
  }
}

/** The last line of .dockerignore that matches a path, or a folder above it, says whether the build gets it. */
function isInContext(path: string): boolean {
  const lines = fs.readFileSync(join(root, '.dockerignore'), 'utf8').split('\n').filter(Boolean);
  const matches = (pattern: string) => matchesGlob(path, pattern) || matchesGlob(path, `${pattern}/**`);
  return lines.findLast((line) => matches(line.replace(/^!/, '')))?.startsWith('!') ?? true;
}

async function run({ folder, workdir }: Stage, command: string): Promise<void> {
  const cwd = join(folder, workdir);
  if (command.startsWith('npm ci')) return fs.symlinkSync(join(root, 'node_modules'), join(cwd, 'node_modules'));
  if (command.startsWith('mvn ')) {
    const words = command.split(' ').slice(1);
    await maven(words.map((word, i) => (words[i - 1] === '--file' ? join(cwd, word) : word)));
    return;
  }
  // Every absolute path but Node's means the stage's own, so that nothing is written to this machine's root.
  const mapped = command.replace(/(?<=[\s>])\/[\w/.-]+/g, (path) =>
    path === BASE_NODE ? '"$NODE"' : path === '/dev/null' ? path : `"$STAGE"${path}`,
  );
  await output('sh', ['-c', mapped], { cwd, env: { NODE: process.execPath, STAGE: folder } });
}

/** Writes images in the form of `docker save`. Each is a stack of folders, and they share a folder's layer. */
export async function saveImages(
  images: Record<string, { folders: string[]; config: Image['config'] }>,
  archive: string,
): Promise<void> {
  const cwd = tempFolder('archive');
  const layers = new Map<string, { file: string; id: string }>();
  for (const folder of new Set(Object.values(images).flatMap(({ folders }) => folders))) {
    const file = `layer-${layers.size}.tar`;
    await output('tar', ['--create', `--file=${file}`, '--owner=0', '--group=0', `--directory=${folder}`, '.'], {
      cwd,
    });
    const digest = createHash('sha256').update(fs.readFileSync(join(cwd, file)));
    layers.set(folder, { file, id: `sha256:${digest.digest('hex')}` });
  }
  const write = (file: string, content: object) => fs.writeFileSync(join(cwd, file), JSON.stringify(content));
  const manifest = Object.entries(images).map(([name, { folders, config }], i) => {
    const own = folders.flatMap((folder) => layers.get(folder) ?? []);
    const rootfs = { type: 'layers', diff_ids: own.map(({ id }) => id) };
    write(`config-${i}.json`, { architecture: 'amd64', os: 'linux', config, rootfs });
    return { Config: `config-${i}.json`, RepoTags: [name], Layers: own.map(({ file }) => file) };
  });
  write('manifest.json', manifest);
  await output('tar', ['--create', `--file=${archive}`, '.'], { cwd });
}
