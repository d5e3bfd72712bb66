// Bundles the command into a folder that needs nothing but Node: `node scripts/build.js [FOLDER]`.
// It is JavaScript because an install from a git URL runs it, on Node 20 too.
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { build } from 'esbuild';
import { closeScopes } from './close-scopes.js';

const root = resolve(import.meta.dirname, '..');
const outdir = resolve(process.argv[2] ?? join(root, 'dist'));

/** Each `*-worker.ts` becomes a file beside the chunks, so `new URL('…/x-worker.ts', …)` must point there. */
const workerUrls = {
  name: 'worker-urls',
  setup(bundler) {
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => ({
      loader: 'ts',
      contents: readFileSync(path, 'utf8').replace(/(new URL\(\s*)'[^']*\/([\w-]+-worker)\.ts'/g, "$1'./$2.js'"),
    }));
  },
};

/**
 * An `import` of a built-in module reads all its exports, and so loads what Node means to load lazily: for node:http,
 * a WebSocket client of 10 MB. A `require` does not.
 */
const lazyBuiltins = {
  name: 'lazy-builtins',
  setup(bundler) {
    bundler.onResolve({ filter: /^node:/ }, ({ path, kind }) =>
      kind === 'import-statement' ? { path, namespace: 'builtin' } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: 'builtin' }, ({ path }) => ({
      contents: `module.exports = require(${JSON.stringify(path)});`,
    }));
  },
};

function entryPoints() {
  const workers = readdirSync(join(root, 'src'), { recursive: true }).filter((file) => file.endsWith('-worker.ts'));
  return [
    { in: 'src/cli/main.ts', out: 'dimtable' },
    ...workers.map((file) => ({ in: join('src', file), out: basename(file, '.ts') })),
  ];
}

const read = (...path) => readFileSync(join(root, ...path), 'utf8');

/** The packages whose code is in the bundle, each with its folder. */
function bundledPackages({ outputs }) {
  const files = Object.values(outputs).flatMap(({ inputs }) => Object.keys(inputs));
  const folders = new Set(files.map((file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file)?.[0]).filter(Boolean));
  return [...folders].sort().map((folder) => ({ ...JSON.parse(read(folder, 'package.json')), folder }));
}

/** The bundle holds other people's code, whose licences ask to travel with it. */
function licenceOf({ name, version, license, folder }) {
  const files = readdirSync(join(root, folder)).filter((file) => /^(licen[sc]e|notice)([.-].*)?$/i.test(file));
  return [`== ${name} ${version} (${license ?? 'see below'})`, ...files.map((file) => read(folder, file))].join('\n\n');
}

/** A CycloneDX document. It has no time and no serial number, so that one commit always builds the same bytes. */
function sbomOf(packages) {
  const component = (type, { name, version, license }) => {
    const purl = `pkg:npm/${name.replace('@', '%40')}@${version}`;
    const licenses = typeof license === 'string' ? [{ expression: license }] : undefined;
    return { type, 'bom-ref': purl, name, version, purl, licenses };
  };
  // One version of a package can lie in several folders.
  const libraries = new Map(packages.map((each) => component('library', each)).map((each) => [each.purl, each]));
  const application = component('application', JSON.parse(read('package.json')));
  return {
    bomFormat: 'CycloneDX',
    specVersion: '1.5',
    version: 1,
    metadata: { component: application },
    components: [...libraries.values()],
    dependencies: [{ ref: application.purl, dependsOn: [...libraries.keys()] }],
  };
}

if (process.argv[2] === undefined) rmSync(outdir, { recursive: true, force: true });
mkdirSync(outdir, { recursive: true });

const { metafile } = await build({
  absWorkingDir: root,
  entryPoints: entryPoints(),
  outdir,
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  // V8 keeps a script's text in memory. Names stay, for stack traces and for code that reads them.
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 200,
  legalComments: 'none',
  // What CommonJS dependencies expect to find.
  banner: {
    js: "import{createRequire as __createRequire}from'node:module';const require=__createRequire(import.meta.url);",
  },
  define: { __dirname: 'import.meta.dirname', __filename: 'import.meta.filename' },
  // Optional parts of drivers, loaded only for features that dimtable does not offer.
  external: ['pg-native', 'krb5', '@azure/*', 'oci-*'],
  plugins: [workerUrls, lazyBuiltins],
  metafile: true,
  logLevel: 'warning',
}).catch(() => process.exit(1));

closeScopes(root, metafile);
writeFileSync(join(outdir, 'package.json'), '{ "type": "module" }\n');
const packages = bundledPackages(metafile);
writeFileSync(join(outdir, 'LICENSES.txt'), `${packages.map(licenceOf).join('\n\n')}\n`);
writeFileSync(join(outdir, 'sbom.cdx.json'), `${JSON.stringify(sbomOf(packages), null, 2)}\n`);
chmodSync(join(outdir, 'dimtable.js'), 0o755);
