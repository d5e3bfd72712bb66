// Checks that imports point one way, and that the pure folders do no I/O: `node scripts/imports.ts [SRC]`.
import { globSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const RESOURCE = ['table', 'value', 'base'];

/** What each folder of src/ may import besides itself. */
const BELOW: Record<string, string[]> = {
  cli: [
    'operator',
    'kubernetes',
    'sidecar',
    'server',
    'ddl',
    'roll',
    'cache',
    'sources',
    'snapshot',
    'migrations',
    'protocol',
    ...RESOURCE,
  ],
  operator: ['kubernetes', 'roll', 'migrations', 'protocol', ...RESOURCE],
  kubernetes: RESOURCE,
  sidecar: ['server', 'roll', 'migrations', 'cache', 'sources', 'store', 'snapshot', 'protocol', ...RESOURCE],
  server: ['cache', 'snapshot', ...RESOURCE],
  cache: ['snapshot', ...RESOURCE],
  snapshot: ['protocol', ...RESOURCE],
  sources: RESOURCE,
  ddl: RESOURCE,
  roll: ['migrations', 'protocol', ...RESOURCE],
  migrations: ['store', 'snapshot', 'protocol', ...RESOURCE],
  store: ['snapshot', 'protocol', ...RESOURCE],
  protocol: RESOURCE,
  table: ['value', 'base'],
  value: ['base'],
  base: [],
};
const PURE = ['value', 'table', 'protocol', 'roll'];
const IO = /^node:(fs|net|tls|dns|dgram|https?|http2|child_process|worker_threads)\b/;
const KUBERNETES = ['cli', 'operator', 'kubernetes'];
const SPECIFIER = /(?:\bfrom\s+|\bimport\s*\(?\s*|\bnew URL\(\s*(?='\.))'([^'\n]+)'/g;

function objection(file: string, specifier: string): string | undefined {
  const [folder = ''] = file.split('/');
  const allowed = BELOW[folder];
  if (!allowed) return `src/${folder} has no place in scripts/imports.ts`;
  if (PURE.includes(folder) && IO.test(specifier)) return `${folder} does no I/O`;
  if (specifier.startsWith('@kubernetes/') && !KUBERNETES.includes(folder)) return `${folder} has no Kubernetes client`;
  if (!specifier.startsWith('.')) return undefined;
  const target = join(dirname(file), specifier);
  if (target === '../package.json' || [folder, ...allowed].some((each) => target.startsWith(`${each}/`)))
    return undefined;
  return `${folder} may import only from ${[folder, ...allowed].join(', ')}`;
}

function complain(message: string): void {
  console.error(message);
  process.exitCode = 1;
}

const src = process.argv[2] ?? join(import.meta.dirname, '../src');
const imports = new Map<string, string[]>();
for (const file of globSync('**/*.ts', { cwd: src })) {
  const specifiers = [...readFileSync(join(src, file), 'utf8').matchAll(SPECIFIER)].map(([, each = '']) => each);
  imports.set(
    file,
    specifiers.filter((each) => each.startsWith('.')).map((each) => join(dirname(file), each)),
  );
  for (const specifier of specifiers) {
    const reason = objection(file, specifier);
    if (reason) complain(`src/${file} imports ${specifier}, but ${reason}`);
  }
}

const visited = new Set<string>();

/** Imports of types count too: a reader has to follow them all the same. */
function findCircles(file: string, path: string[]): void {
  if (path.includes(file))
    complain(`src/${[...path.slice(path.indexOf(file)), file].join(' -> ')} is a circle of imports`);
  if (visited.has(file)) return;
  visited.add(file);
  for (const next of imports.get(file) ?? []) findCircles(next, [...path, file]);
}
for (const file of imports.keys()) findCircles(file, []);
