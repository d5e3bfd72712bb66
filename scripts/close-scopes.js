// V8 takes a module's variables, functions and imports to be mutable, and loads and checks one at each use. Those of a
// function are constants unless it assigns them. So each chunk's code goes into a function, with its imports as parameters.
import { readFileSync, writeFileSync } from 'node:fs';
import { basename, resolve } from 'node:path';

// As esbuild writes a chunk: the banner's line, all imports, the code, and one list of exports.
const IMPORT = /\s*import\s*(?:\{([^}]*)\}\s*from\s*)?"([^"]*)";/gy;
const EXPORTS = /\bexport\s*\{([^}]*)\};\s*$/;

/** Rewrites the bundle's files, but for those that may assign an export later, as a package's ES module can. */
export function closeScopes(root, { inputs, outputs }) {
  const mayAssign = (input, entryPoint) =>
    input.startsWith('src/')
      ? /^export (let|var) /m.test(readFileSync(resolve(root, input), 'utf8'))
      : inputs[input].format === 'esm' && !entryPoint?.startsWith('src/');
  const files = Object.entries(outputs)
    .filter(([, output]) => !Object.keys(output.inputs).some((input) => mayAssign(input, output.entryPoint)))
    .map(([file]) => file);
  const fixed = new Set(files.map((file) => `./${basename(file)}`));
  for (const file of files.filter((each) => outputs[each].exports.length > 0)) {
    const path = resolve(root, file);
    writeFileSync(path, closeScope(readFileSync(path, 'utf8'), fixed));
  }
}

/** `fixed` names the files whose exports never change. */
function closeScope(text, fixed) {
  const importsAt = text.indexOf('\n') + 1;
  const imports = [...text.slice(importsAt).matchAll(IMPORT)];
  const codeAt = imports.reduce((at, [statement]) => at + statement.length, importsAt);
  const exports = EXPORTS.exec(text);
  if (!exports) throw new Error(`a chunk does not end with its exports: ${text.slice(-200)}`);
  const parameters = imports
    .flatMap(([, list, from]) => (fixed.has(from) ? namesOf(list) : []))
    .map((name) => name.at(-1));
  const names = namesOf(exports[1]);
  const values = names.map((_, i) => `__export${i}`);
  const code = `${text.slice(codeAt, exports.index)}\nreturn[${names.map(([local]) => local)}]`;
  const list = names.map((name, i) => `${values[i]} as ${name.at(-1)}`);
  return `${text.slice(0, codeAt)}const[${values}]=(function(${parameters}){${code}})(${parameters});export{${list}};\n`;
}

/** `a,b as c` gives [[a], [b, as, c]]. */
function namesOf(list = '') {
  return list.split(',').flatMap((each) => (each.trim() ? [each.trim().split(/\s+/)] : []));
}
