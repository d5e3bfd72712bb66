import jsonPatch from 'fast-json-patch';

/** A step of a JSON Patch. On a member that exists, `add` replaces it. */
export interface Addition {
  op: 'add';
  path: string;
  value: unknown;
}

export const add = (path: string, value: unknown): Addition => ({ op: 'add', path, value });

/** A copy of the object with the patch in it, from which the next steps of the patch can be worked out. */
export function patched<T>(object: T, patch: Addition[]): T {
  return jsonPatch.applyPatch(structuredClone(object), structuredClone(patch)).newDocument;
}

export function addEntries(path: string, present: object | undefined, entries: Record<string, unknown>): Addition[] {
  if (!present) return [add(path, entries)];
  return Object.entries(entries).map(([key, value]) => add(`${path}/${key.replaceAll('/', '~1')}`, value));
}

export function addItems(path: string, present: unknown[] | undefined, items: unknown[], at?: number): Addition[] {
  if (items.length === 0) return [];
  if (!present) return [add(path, items)];
  return items.map((item, i) => add(`${path}/${at === undefined ? '-' : at + i}`, item));
}

/** The items whose names are not yet taken. */
export function lacking<T extends { name?: string }>(items: T[], present: { name?: string }[] = []): T[] {
  return items.filter(({ name }) => !present.some((each) => each.name === name));
}
